import numpy as np
import pytest

from kalrx import Bank, simulate


def test_a_one_pole_message_has_its_variance_and_correlation():
    x = simulate.draw({"order": 1, "corner": 100, "variance": 3}, 2000, 200_000, np.random.default_rng(0))
    assert np.var(x) == pytest.approx(3, rel=0.03)
    assert np.mean(x[1:] * x[:-1]) / np.var(x) == pytest.approx(np.exp(-2 * np.pi * 100 / 2000), abs=0.005)


def test_every_station_of_the_band_is_weak_but_there():
    band = simulate.Band()
    bank = Bank(config | {"sample_rate": band.sample_rate} for config in band.stations.values())
    for name, result in zip(band.stations, bank.process(band.read(4 * 192_000)), strict=True):
        assert result.status["locked"], name
        assert result.present.mean() > 0.7, name
        assert 0 < result.status["snr_db"] < 15, name
