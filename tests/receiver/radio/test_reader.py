import time
from itertools import islice

import numpy as np
import pytest

from kalrx import Receiver
from kalrx.radio import Radio, RadioError, Tuning, soapy
from kalrx.radio.losses import Losses
from kalrx_cli.main import run
from radios import demo_radio  # noqa: F401

RATE = 250_000
pytestmark = pytest.mark.usefixtures("demo_radio")


def strongest(radio):
    """The frequency and size of the strongest line in an unbroken tenth of a second."""
    z = np.zeros(0)
    for chunk in radio:
        z = z[:0] if isinstance(chunk, int) else np.append(z, chunk)
        if len(z) >= RATE // 10:
            break
    spectrum = abs(np.fft.fft(z - z.mean(), RATE)) / len(z)
    return np.fft.fftfreq(RATE, 1 / RATE)[spectrum.argmax()], spectrum.max()


def test_tuning_gain_antenna_and_ppm_change_while_it_plays():
    with Radio("demo,error=20.4", RATE, Tuning(118.25e6, 30)) as radio:
        offset, size = strongest(radio)
        assert offset == pytest.approx(50_000 - 118.3 * 20.4, abs=2)
        radio.tune(Tuning(118.25e6, 20, 20.4))
        assert strongest(radio)[0] == pytest.approx(50_000, abs=2)
        assert strongest(radio)[1] == pytest.approx(size / 10**0.5, rel=0.05)
        radio.tune(Tuning(118.32e6, None, 20.4))
        assert strongest(radio)[0] == pytest.approx(-20_000, abs=2)
        assert radio.doubt is None
        radio.tune(Tuning(118.32e6, None, 20.4, "NONE"))
        assert strongest(radio)[1] < size / 100
        radio.tune(Tuning(900e6))
        assert "5 to 200 MHz" in radio.doubt


def test_the_demo_broadcasts_in_stereo_with_a_name():
    receiver = Receiver({"sample_rate": RATE, "preset": "broadcast-fm", "stereo": True})
    with Radio("demo", RATE, Tuning(100.3e6)) as radio:
        for chunk in islice(radio, 500):
            out = receiver.skip(chunk) if isinstance(chunk, int) else receiver.process(chunk)
            if name := (out.status["rds"] or {}).get("name"):
                break
    assert (name, out.status["stereo"]) == ("KALRX", True)


def test_a_drivers_own_setting_is_written():
    with Radio("driver=demo, quiet=true", RATE, Tuning(118.25e6)) as radio:
        assert strongest(radio)[1] < 0.001


@pytest.mark.parametrize("stamps", ["true", "false", "only"])
def test_an_overflow_is_a_gap_of_its_length(stamps):
    began = time.monotonic()
    with Radio(f"demo,stamps={stamps}", RATE) as radio:
        chunks = iter(radio)
        list(islice(chunks, 8))
        time.sleep(0.7)
        assert 0.69 < next(chunks) / RATE < time.monotonic() - began


@pytest.mark.parametrize(
    ("stamp", "exact"),
    [
        (lambda t: t, True),
        (lambda t: 2 * t, False),
        (lambda t: t // 0.05 * 0.05, False),
        (lambda t: None, False),
    ],
    ids=["sound", "twice as fast", "standing still", "absent"],
)
def test_only_sound_stamps_are_believed(stamp, exact):
    losses, starts = Losses(1000, 0.0), np.arange(20) * 0.02
    assert not any(losses.before(20, t + 0.02, stamp(t), False) for t in starts)
    # 300 samples are lost, and the next are read 70 ms late.
    assert losses.before(20, 0.79, stamp(0.7), True) == (300 if exact else 370)


@pytest.mark.parametrize(
    ("pose", "gain", "heard"),
    [("RTLSDR", 20, 20), ("Airspy", 20, 20), ("SDRplay", 20, 20), ("HackRF", None, 40)],
)
def test_gain_means_the_same_on_every_driver(pose, gain, heard):
    with Radio(f"demo,pose={pose}", RATE, Tuning(118.25e6, gain)) as radio:
        assert 20 * np.log10(strongest(radio)[1] / 0.05) == pytest.approx(heard - 30, abs=0.5)


def test_refusals_name_their_cause(tmp_path):
    for arguments, cause in [
        (("demo", 48_000), "takes 250,000, 1,024,000 S/s"),
        (("demo", RATE, Tuning(antenna="dish")), "RX, NONE"),
        (("demo", RATE, Tuning(3e9)), "setFrequency failed; it tunes 5 to 200 MHz"),
        ((f"demo,plug={tmp_path}/out",), "not plugged in"),
        (("nonesuch",), "no driver installed"),
    ]:
        with pytest.raises(RadioError, match=cause):
            Radio(*arguments)
    with Radio("demo") as radio:
        with pytest.raises(RadioError, match="another stream"):
            Radio("demo,serial=1")
        assert any(not isinstance(chunk, int) for chunk in radio)


def test_the_command_lists_radios_or_says_what_to_install(capsys, monkeypatch):
    assert run(["devices", "demo"]) == 0
    listing = capsys.readouterr().out
    for fact in "demo,serial=1", "5 to 200 MHz", "0.25, 1.024 MS/s", "0 to 50 dB, or automatic", "RX, NONE":
        assert fact in listing
    monkeypatch.setattr(soapy, "library", soapy.library.__wrapped__)
    monkeypatch.setattr(soapy, "_FILES", ("libabsent.so",))
    monkeypatch.setattr("ctypes.util.find_library", lambda _: None)
    assert run(["devices"]) == 1
    assert "install" in capsys.readouterr().err
