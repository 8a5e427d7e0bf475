"""The squelch's keys, by each way in."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

import fm_channel as c
from kalrx_client import Client, ServerError
from kalrx_server import running


@pytest.fixture(scope="module")
def channel():
    """A strong station with another tone, a weak one with ours, and a strong one with ours."""
    callers = (88.5, 40), (123.0, 12), (123.0, 40)
    return c.in_turn([c.station(0.8 * c.talk(1) + 0.15 * c.sine(tone, 1), level) for tone, level in callers])


@pytest.mark.parametrize("how", ["--ctcss 123Hz --squelch-db 25dB --squelch-hang 200ms", "-c keys.toml"])
def test_from_flags_or_a_file(kalrx, channel, how):
    x, (*_, span) = channel
    x.astype(np.complex64).tofile("channel.cf32")
    Path("keys.toml").write_text('ctcss = 123\nsquelch_db = 25\nsquelch_hang = "0.2 s"')
    tuning = f"--sample-rate 48k --preset fm-voice --carrier={c.DIAL}"
    assert kalrx(f"demod channel.cf32 {tuning} {how} --squelch -o out.wav")[0] == 0
    sound = np.flatnonzero(soundfile.read("out.wav")[0])
    assert 0 < sound[0] - span.start < c.AUDIO / 2
    assert (sound[-1] - span.stop) / c.AUDIO == pytest.approx(0.25, abs=0.05)


def test_over_http(channel):
    x, _ = channel
    with running() as url:
        client = Client(url)
        chunks = np.split(x.astype(np.complex64), 50)
        frames = list(client.demodulate(c.config("fm-voice", ctcss=123, squelch_db=25), chunks))
        client.put_stream("vhf", {"sample_rate": c.RATE})
        client.put_receiver("vhf", "net", {"preset": "fm-voice", "ctcss": 123, "squelch_hang": 1})
        client.patch_receiver("vhf", "net", {"ctcss": 0, "dcs": 23})
        with pytest.raises(ServerError, match="standard codes"):
            client.patch_receiver("vhf", "net", {"dcs": "999"})
    heard = [frame for frame in frames if frame.status["signal"]]
    assert {frame.status["ctcss"] for frame in frames} == {None, 88.5, 123.0}
    assert min(frame.start for frame in heard) > 3.5 * c.AUDIO
