from datetime import UTC, datetime

import numpy as np
import pytest

import bands
from bands import Over
from kalrx.monitor import Monitor

RATE = 96_000


def band(overs, seconds, rate=RATE, seed=0):
    x = bands.band(overs, seconds, rate, np.random.default_rng(seed))
    return bands.radio(x + bands.spurs(0, len(x), rate))


def hear(x, rate=RATE, watch=None, **facts):
    monitor = Monitor(rate, watch, **facts)
    return sorted(monitor.process(x) + monitor.flush(), key=lambda each: each.start)


def check(heard, overs, late=0.05):
    assert [each.mode for each in heard] == [over.mode for over in overs]
    for each, over in zip(heard, overs, strict=True):
        assert abs(each.start - over.start) <= late
        assert abs(each.duration - over.duration) < (0.1 if over.mode in ("am", "fm") else 0.7)
        assert abs(each.carrier - over.carrier) < 100
        assert len(each.audio) == round(each.duration * each.rate)


def test_each_mode_is_named_and_spurs_and_images_are_not():
    overs = [
        Over(0.5, 2, 20_300, "am", 60),
        Over(0.8, 2, -30_100, "fm", 12),
        Over(1.1, 3, 37_000, "usb", 25),
        Over(1.4, 3, -8000, "lsb", 25),
        Over(1.7, 2, 6000, "cw", 10),
    ]
    check(hear(band(overs, 5)), overs)


def test_chunking_changes_nothing():
    x, monitor = band([Over(0.5, 1, 20_000, "am", 30)], 2), Monitor(RATE)
    (whole,) = hear(x)
    parts = np.split(x, np.sort(np.random.default_rng(0).integers(0, len(x), 50)))
    (cut,) = [each for part in parts for each in monitor.process(part)] + monitor.flush()
    assert cut.describe() == whole.describe()
    assert np.array_equal(cut.audio, whole.audio)


def test_an_endless_one_is_cut_with_no_gap():
    x = band([Over(0.3, 4, 20_000, "fm", 30)], 4)
    (whole,), pieces = hear(x), hear(x, watch={"longest": 1.5})
    assert [each.continued for each in pieces] == [False, True, True]
    assert np.allclose(np.diff([each.start for each in pieces]), 1.5)
    assert np.array_equal(np.concatenate([each.audio for each in pieces]), whole.audio)


def test_time_runs_on_through_a_gap_and_a_retune():
    x = band([Over(0.5, 1, 20_000, "am", 30)], 2)
    monitor = Monitor(RATE, frequency=118e6, time=datetime(2024, 5, 1, tzinfo=UTC))
    heard = monitor.process(x) + monitor.skip(8 * RATE) + monitor.process(x) + monitor.retune(119e6)
    heard += monitor.process(x) + monitor.flush()
    assert [each.start for each in heard] == pytest.approx([0.5, 10.5, 12.5], abs=0.03)
    assert [each.frequency for each in heard] == pytest.approx([118.02e6, 118.02e6, 119.02e6], abs=10)
    assert heard[2].describe()["time"].startswith("2024-05-01T00:00:12.")


def test_names_a_grid_and_exclusions():
    x = band([Over(0.3 + n / 10, 1, at, "am", 30) for n, at in enumerate([-25_300, 12_900, 37_400])], 2)
    watch = {"names": {"Tower": 118_012_500}, "grid": 12_500, "exclude": [[118.03e6, 118.04e6]]}
    heard = hear(x, watch=watch, frequency=118e6)
    assert [(each.channel, each.name) for each in heard] == [(117_975_000, None), (118_012_500, "Tower")]
    assert [each.name for each in hear(x, watch=watch | {"only_named": True}, frequency=118e6)] == ["Tower"]


def test_silence_lost_samples_and_nan_neither_split_one_nor_make_one():
    x, monitor = band(overs := [Over(0.8, 2, 20_000, "fm", 30)], 3), Monitor(RATE)
    x[: RATE // 3], x[RATE : RATE + 10] = 0, np.nan
    heard = monitor.process(x[: 2 * RATE]) + monitor.skip(5000) + monitor.process(x[2 * RATE + 5000 :])
    check(heard + monitor.flush(), overs)


def test_a_station_that_keys_over_another_is_a_new_one():
    overs = [Over(0.3, 2, 20_000, "fm", 20), Over(1.3, 1.5, 20_400, "fm", 45)]
    check(hear(band(overs, 3.2)), [overs[0]._replace(duration=1), overs[1]])


def test_what_is_none_of_the_modes_is_unknown():
    overs = [
        Over(0.4, 1.5, 20_000, "psk", 25),
        Over(0.6, 1.5, -30_000, "dsb", 25),
        Over(0.8, 1, 9000, "carrier", 25),
    ]
    check(hear(band(overs, 2.5)), [over._replace(mode="unknown") for over in overs])
