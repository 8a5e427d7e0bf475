"""Acquiring and keeping a carrier, as a listener meets it."""

import numpy as np
import pytest

import scenes as s
from kalrx import _programmes, simulate
from streams import decibels, joined

TUNE = 0.8 * _programmes.tune(4, np.random.default_rng(0))


def statuses(scene, key, **changes):
    """One every tenth of a second."""
    return np.array([r.status[key] for r in s.results(scene.config | changes, scene.samples)[:-1]])


@pytest.mark.parametrize("mode", ["am", "dsb", "pm", "fm"])
@pytest.mark.parametrize(("offset", "capture"), [(-740, None), (310, None), (2400, 2500)])
def test_it_locks_within_300_ms_anywhere_in_the_range(mode, offset, capture):
    scene = s.transmit(TUNE[:8000], mode, 12, mistuning=lambda t: offset + 0 * t)
    results = s.results(scene.config | {"capture": capture}, scene.samples)
    assert results[2].status["locked"]
    assert results[2].status["carrier"] == pytest.approx(s.CARRIER + offset, abs=10)
    if mode == "am":  # No whistle: before lock there is nothing, and after it only the message.
        heard = joined(results)[:2400]
        assert (
            abs(np.mean((heard - TUNE[:2400]) * np.exp(2j * np.pi * offset * np.arange(2400) / 8000))) < 0.01
        )


@pytest.mark.parametrize("mode", ["am", "dsb", "pm", "fm"])
def test_status_gives_the_carrier_and_the_snr(mode):
    scene = s.transmit(TUNE, mode, 15, mistuning=lambda t: 41.37 + 0 * t)
    assert statuses(scene, "carrier")[-1] == pytest.approx(s.CARRIER + 41.37, abs=0.1)
    truth = -decibels((s.conventional(scene) - TUNE)[4000:-400], TUNE[4000:-400])
    assert statuses(scene, "snr_db")[-1] == pytest.approx(truth, abs=1)


@pytest.mark.parametrize("mode", ["am", "dsb", "pm", "fm"])
def test_it_follows_100_hz_a_second(mode):
    moving, still = (
        s.transmit(TUNE, mode, 12, mistuning=lambda t, rate=rate: rate * (t - 2)) for rate in (100, 0)
    )
    assert s.sdr(s.kalrx(moving), TUNE) > s.sdr(s.kalrx(still), TUNE) - 1


def test_it_holds_a_carrier_far_under_the_noise():
    scene = s.transmit(0.5 * np.tile(TUNE, 2), "am", -36, mistuning=lambda t: 200.2 + 0 * t)
    assert 10 * np.log10(s.FAST / np.var(scene.centred)) < 25  # dB-Hz
    assert statuses(scene, "locked")[20:].all()
    assert abs(statuses(scene, "carrier")[50:] - s.CARRIER - 200.2).max() < 0.1


@pytest.mark.parametrize("neighbour", [800, 1000, -1510])
def test_in_a_fade_it_does_not_jump_to_a_stronger_neighbour(neighbour):
    def trouble(x, t):
        return x * (abs(t - 2) > 0.5) + 30 * np.exp(2j * np.pi * neighbour * t)

    scene = s.transmit(TUNE, "am", 15, trouble=trouble, mistuning=lambda t: 20 + 0 * t)
    carrier, locked = statuses(scene, "carrier") - s.CARRIER, statuses(scene, "locked")
    assert not locked[19:24].any()
    assert locked[28:].all()
    assert abs(carrier[28:] - 20).max() < 2


@pytest.mark.parametrize("mode", ["am", "dsb", "pm", "fm"])
def test_it_relocks_when_the_station_returns_elsewhere(mode):
    scene = s.transmit(
        TUNE,
        mode,
        15,
        trouble=lambda x, t: x * (abs(t - 1.75) > 0.25),
        mistuning=lambda t: np.where(t < 1.75, 30, -170),
    )
    assert statuses(scene, "carrier")[23] == pytest.approx(s.CARRIER - 170, abs=10)
    assert s.sdr(s.kalrx(scene), TUNE, skip=2.3) > 14


@pytest.mark.parametrize("mode", ["am", "dsb"])
@pytest.mark.parametrize("tuned", [0, 150])
def test_a_dc_spike_is_not_a_carrier(mode, tuned):
    scene = s.transmit(TUNE, mode, 15, mistuning=lambda t: 120 - s.CARRIER + 0 * t)
    scene.samples += np.complex64(4 + 3j)
    assert abs(statuses(scene, "carrier", carrier=tuned)[10:] - 120).max() < 1
    assert s.sdr(s.kalrx(scene, carrier=tuned), TUNE) > 15


def test_a_carrier_that_is_at_zero_is_one():
    scene = s.transmit(TUNE, "am", 15, mistuning=lambda t: -s.CARRIER + 0 * t)
    assert abs(statuses(scene, "carrier", carrier=0)[3:]).max() < 0.5
    assert s.sdr(s.kalrx(scene, carrier=0), TUNE) > 20


@pytest.mark.parametrize("mode", ["am", "dsb", "usb", "pm", "fm"])
def test_a_drop_of_60_db_is_received_the_same(mode):
    scene = s.transmit(TUNE, mode, 15)
    steady = s.sdr(s.kalrx(scene), TUNE, skip=2.5)
    scene.samples[2 * s.FAST :] *= 1e-3
    estimate = s.kalrx(scene)
    estimate[:18_000] = 0
    assert s.sdr(estimate, TUNE * (np.arange(len(TUNE)) >= 18_000), skip=2.5) > steady - 1


def test_one_second_of_slow_fm_keeps_its_phase():
    t = np.arange(48_000) / 48_000
    config = {"sample_rate": 48_000, "mode": "fm", "carrier": 9960, "deviation": 480, "bandwidth": 100}
    heard = joined(
        s.results(config, simulate.modulate(np.cos(60 * np.pi * t + 1), config | {"carrier": 9980}).real)
    )
    tone = np.mean(heard * np.hanning(1000) * np.exp(-60j * np.pi * t[::48])) * 4
    assert abs(tone - np.exp(1j)) < 0.015


def test_narrow_pm_comes_through_dips_of_its_carrier():
    def dips(x, t):
        return x * np.where(t % 1 > 0.8, 0.03, 1)

    chips = 0.27 * np.repeat(np.random.default_rng(0).choice([-1, 1], 3200), 10)
    scene = s.transmit(chips, "pm", 12, trouble=dips)
    heard = s.kalrx(scene, bandwidth=1000).reshape(4, -1)[1:, 400:6000]
    assert np.mean(np.sign(heard) == np.sign(chips.reshape(4, -1)[1:, 400:6000])) > 0.9
