"""Filters made from covariances alone, against the Kalman receiver."""

import numpy as np
import pytest
from scipy import linalg

from gaussian import decibels, error, receive, stated, transmit
from kalrx import ConfigError, Receiver
from kalrx.theory import autocovariance, innovations, whitening_filter, wiener_filter, wiener_hopf

CONFIG = stated(message={"order": 2, "corner": 30}, noise=0.2)
SIGNAL = autocovariance(CONFIG["message"], 1000, 400)


@pytest.mark.parametrize("taps", [None, 300])
@pytest.mark.parametrize("lag", [-4, 0, 7, None])
def test_each_wiener_filter_is_the_kalman_one(lag, taps):
    a, y = transmit(CONFIG, 60_000)
    kalman = receive(CONFIG | ({"infinite_lag": True} if lag is None else {"lag": lag / 1000}), y)
    wiener = wiener_filter(SIGNAL, 0.2, lag, taps)
    np.testing.assert_allclose(wiener.apply(y)[200:-200], kalman.estimate[200:-200], atol=1e-4)
    assert wiener.error == pytest.approx(kalman.error, rel=1e-6)
    assert decibels(error(wiener.apply(y), a), wiener.error) < 0.25


def test_a_short_filter_solves_the_normal_equations_in_coloured_noise():
    noise = [0.3, 0.1]
    expected = np.linalg.solve(linalg.toeplitz(SIGNAL[:3] + np.r_[noise, 0]), SIGNAL[[1, 0, 1]])
    np.testing.assert_allclose(wiener_filter(SIGNAL, noise, 1, 3).taps, expected)


def test_innovations_from_the_covariance_are_the_kalman_filters():
    total, y = SIGNAL + 0.2 * np.eye(400)[0], transmit(CONFIG, 2000)[1]
    kalman = receive(CONFIG | {"exact_start": True}, y)
    np.testing.assert_allclose(innovations(total, y), kalman.innovation, atol=1e-4)
    np.testing.assert_allclose(innovations(total, y[:50]), kalman.innovation[:50], atol=1e-4)
    assert whitening_filter(total)[1] == pytest.approx(Receiver(CONFIG).gains()["innovation_variance"])


def test_a_process_with_no_white_part_is_whitened():
    taps, variance = whitening_filter(autocovariance({"kind": "arma", "ar": [1.2, -0.5], "drive": 3}, 1, 5))
    np.testing.assert_allclose([*taps, variance], [1, -1.2, 0.5, 0, 0, 3], atol=1e-10)


@pytest.mark.parametrize("taps", [None, 5])
def test_an_impossible_covariance_is_refused(taps):
    with pytest.raises(ConfigError, match="not positive"):
        wiener_filter([1, 3], 0.1, taps=taps)


@pytest.mark.parametrize(("lag", "taps"), [(-1, None), (0, None), (3, None), (None, None), (1, 4)])
def test_any_cross_covariance_gives_the_least_squares_filter(lag, taps):
    """y and d are two filters of the same white noise, and d has some noise of its own."""
    to_y, to_d, count, now = [1, -1.6, 0.3], [0.2, 0.5, -1], 301, 150
    y, d = (linalg.convolution_matrix(each, count)[:count] for each in (to_y, to_d))
    rows = np.arange(count) if lag is None else np.arange(now + lag + 1)[-(taps or count) :]
    weights = np.linalg.lstsq(y[rows].T, d[now])[0]
    observed, cross = np.correlate(to_y, to_y, "full")[2:], np.correlate(to_d, to_y, "full")
    wiener = wiener_hopf(observed, cross, d[now] @ d[now] + 0.1, lag, taps)
    samples = np.random.default_rng(0).standard_normal(count)
    assert wiener.apply(samples)[now] == pytest.approx(weights @ samples[rows])
    assert wiener.error == pytest.approx(np.sum((weights @ y[rows] - d[now]) ** 2) + 0.1)


def test_an_impossible_cross_covariance_is_refused():
    with pytest.raises(ConfigError, match="odd number"):
        wiener_hopf(1, [1, 0], 1)
    with pytest.raises(ConfigError, match="at least 4"):
        wiener_hopf(1, 2, 1)
