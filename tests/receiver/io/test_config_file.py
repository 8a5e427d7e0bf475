import pytest

from kalrx import Config, ConfigError
from kalrx.io import load_config, load_configs

JSON = """{
  "mode": "USB", "sample_rate": "2.4M", "format": "cs16", "lag": "20ms",
  "message": {"kind": "butterworth", "order": 2, "corner": "3k", "variance": 1}
}
"""
TOML = """# Größe
mode = "usb"
sample_rate = 2.4e6
format = "ci16_le"
lag = 0.02
[message]
kind = "butterworth"
order = 2
corner = 3000
variance = 1
"""
MESSAGE = {"kind": "butterworth", "order": 2, "corner": 3000, "variance": 1}
EXPECTED = {"mode": "usb", "sample_rate": 2.4e6, "format": "ci16_le", "lag": 0.02, "message": MESSAGE}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("text", [JSON, TOML], ids=["JSON", "TOML"])
def test_as_editors_save_it(tmp_path, text, end, encoding):
    (tmp_path / "config.txt").write_bytes(text.replace("\n", end).encode(encoding))
    config = load_config(tmp_path / "config.txt")
    assert config == EXPECTED
    assert Config.parse(config).lag == 0.02


def test_several_receivers_share_the_keys_outside_the_list(tmp_path):
    (tmp_path / "c.toml").write_text(
        'mode = "am"\ncarrier = 5\n'
        '[[receivers]]\nfrequency = "7.2M"\n[[receivers]]\nmode = "lsb"\noutput = "A.wav"'
    )
    assert load_configs(tmp_path / "c.toml") == [
        {"mode": "am", "frequency": 7.2e6},
        {"mode": "lsb", "carrier": 5, "output": "A.wav"},
    ]


def test_a_preset_that_a_mode_implied_goes_with_it(tmp_path):
    (tmp_path / "c").write_text('{"mode": "cw", "receivers": [{}, {"mode": "usb"}]}')
    assert [Config.parse(each | {"sample_rate": 8e3}).pitch for each in load_configs(tmp_path / "c")] == [
        700,
        0,
    ]
    (tmp_path / "c").write_text('{"preset": "cw", "receivers": [{"mode": "lsb"}]}')
    assert load_configs(tmp_path / "c") == [{"preset": "cw", "mode": "lsb"}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"bandwith": 3000}', "did you mean 'bandwidth'"),
        ('{"mode": "am",\n}', "not valid JSON.*line 2"),
        ('{"mode": "am", "mode": "fm"}', "given twice"),
        ("{“mode”: “am”}", "curly quotes"),
        ("mode = am", "not valid TOML.*line 1"),
        ('carrier = "7,074k"', "write 7.074k or 7074k"),
        ('{"format": 5}', "format: should be a name"),
        ('{"sample_rate": NaN}', "sample_rate: should be a number"),
        ('{"sample_rate": [1]}', "sample_rate: should be a number"),
        ('{"sample_rate": 1' + "0" * 400 + "}", "sample_rate: should be a number"),
        (" \n", "is empty"),
        ('{"a":' * 100_000, "nested too deeply"),
        (" " * 2**21, "at most 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
@pytest.mark.parametrize("load", [load_config, load_configs])
def test_refusals(tmp_path, load, text, cause):
    (tmp_path / "c").write_text(text, "utf-8")
    with pytest.raises(ConfigError, match=cause):
        load(tmp_path / "c")
