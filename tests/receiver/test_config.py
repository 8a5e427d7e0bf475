import pytest

from kalrx import Config, ConfigError, Receiver
from kalrx.config import PRESETS

BASE = {"sample_rate": 48_000, "mode": "am"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bandwith": 3000}, "did you mean 'bandwidth'"),
        ({"mode": "cw"}, "mode: .*'usb'"),
        ({"mode": None}, "mode is required: one of baseband"),
        ({"sample_rate": 0}, "sample_rate"),
        ({"sample_rate": True}, "sample_rate: should be a number"),
        ({"carrier": 30_000}, "carrier: should be from -24000 to 24000"),
        ({"carrier": float("nan")}, "carrier"),
        ({"format": "wav"}, "format: .*cf32_le"),
        ({"deviation": 100}, "deviation: applies only to mode fm"),
        ({"lag": 1e9}, "lag"),
        ({"trust": 2}, "trust"),
        ({"preset": "airbnd"}, "did you mean 'airband'"),
        ({"message": {"kind": "butterworth", "order": 99, "corner": 1}}, "message.*order"),
        ({"noise": {"variance": -1}}, "noise.variance"),
    ],
)
def test_a_refusal_names_the_key_on_one_line(change, words):
    with pytest.raises(ConfigError, match=words) as refusal:
        Receiver(BASE | change)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_can_be_saved_and_overridden(preset):
    config = Config.parse({"sample_rate": 250_000, "preset": preset, "bandwidth": 1234})
    assert (config.mode, config.bandwidth) == (PRESETS[preset]["mode"], 1234)
    assert Config.parse(config.to_dict()) == config


def test_a_zero_beside_a_preset_wins():
    config = Config.parse({"sample_rate": 48_000, "preset": "fm-voice", "deemphasis": 0, "low_cut": 0})
    assert (config.deemphasis, config.low_cut, config.deviation) == (0, 0, 2500)


@pytest.mark.parametrize("preset", ["fm-voice", "cw"])
def test_a_preset_lends_another_mode_only_the_keys_that_apply(preset):
    config = Config.parse(BASE | {"preset": preset})
    assert (config.mode, config.low_cut) == ("am", PRESETS[preset]["low_cut"])
    assert not any([config.deviation, config.deemphasis, config.pitch])
