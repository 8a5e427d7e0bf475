import numpy as np
import pytest

import bands
import monitoring
from kalrx.io import open_recording
from kalrx.monitor import Monitor
from monitor_scenes import SCENES

HARD = "replies", "hesitant", "flutter", "splatter", "airband", "mirrored", "overload", "broadcast"


@pytest.mark.parametrize("name", HARD)
def test_each_transmission_gets_one_entry_and_nothing_else_does(name):
    try:
        x, rate, overs = SCENES[name](np.random.default_rng(0))
    except FileNotFoundError as missing:
        pytest.skip(str(missing))
    hits, strays = monitoring.match(monitoring.hear(x, rate), overs)
    assert [
        over for over, each in zip(overs, hits, strict=True) if not all(monitoring.score(over, each)[:4])
    ] == []
    assert strays == []


def test_spurs_static_and_steps_of_gain_make_no_entry():
    x = np.concatenate(list(bands.empty(20, 48_000, np.random.default_rng(0))))
    x[len(x) // 2 :] *= 5
    assert monitoring.hear(x, 48_000) == []


def test_a_spur_that_static_buries_is_not_forgotten():
    rate = 48_000
    x, monitor = bands.noise(6 * rate, rate, np.random.default_rng(1)), Monitor(rate)
    x[3 * rate :][: rate // 10] *= 100
    x, known = x + 6 * bands.turn(9000, 0, len(x), rate), []
    for part in np.split(x, 60):
        assert monitor.process(part) == []
        known.append(monitor._background.steady.any())
    assert all(known[25:])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("capture.iq", {"format": "cu8", "sample_rate": 280e3}, [("fm", 30_269, 0.92)]),
        ("SDRSharp_20130920_3500kHz_IQ.wav", {}, [("lsb", -9980, 0), ("lsb", 5010, 0)]),
        ("pwsat2.wav", {}, [("unknown", 1450, start) for start in (0.7, 3.0, 10.5)]),
    ],
)
def test_off_the_air(recordings, name, options, expected):
    with open_recording(recordings / name, **options) as recording:
        heard = monitoring.hear(recording.read(), recording.sample_rate)
    found = [(each.mode, each.carrier, each.start) for each in heard]
    assert sorted(found, key=lambda each: (each[2], each[1])) == [
        (mode, pytest.approx(carrier, abs=50), pytest.approx(start, abs=0.05))
        for mode, carrier, start in expected
    ]
