"""The PM receiver against Prasad and Mahalanabis' equations, which it does not use."""

import numpy as np
import pytest
from scipy import special

from gaussian import decibels, receive, stated, transmit
from kalrx.simulate import add_noise, draw, modulate
from kalrx.theory import design

RATE, POLE, INDEX = 10_000, 10, 2
MESSAGE = {"order": 1, "corner": POLE / (2 * np.pi)}


def viterbi(linear):
    """Equation 28: a first-order loop's phase error in rad², from that of the linear loop."""
    n = np.arange(1, 200)
    return np.pi**2 / 3 + 4 * np.sum((-1.0) ** n * special.ive(n, 1 / linear) / n**2) / special.ive(
        0, 1 / linear
    )


@pytest.mark.parametrize("noise", [1, 12])
def test_the_phase_error_is_that_of_equation_28(noise):
    config = stated("pm", RATE, MESSAGE, noise, index=INDEX, lag=0.05, lags=[0])
    a, y = transmit(config, 1_000_000)
    got, report = receive(config, y), design(config)
    filtered, smoothed = (
        np.mean(np.angle(np.exp(1j * INDEX * (each - a))) ** 2) for each in (got.by_lag[0], got.estimate)
    )
    linear = INDEX**2 * report["zero_lag_error"]
    assert decibels(filtered, viterbi(linear)) < 0.1
    assert smoothed < 0.6 * filtered


def augmented_filter(y, config, lag):
    """Equations 32 to 37: the second-order filter of the last lag + 1 values."""
    decay, noise = np.exp(-POLE / RATE), config["noise"]["variance"]
    step = np.eye(lag + 1, k=-1)
    step[0, 0] = decay
    x, p, out = np.zeros(lag + 1), np.ones((lag + 1, lag + 1)), []
    for k, sample in enumerate(y):
        angle = 2 * np.pi * config["carrier"] * k / RATE + config["phase"] + INDEX * x[0]
        slope, bend = -INDEX * np.sin(angle), -(INDEX**2) * np.cos(angle) * p[0, 0]
        variance = slope**2 * p[0, 0] + noise + bend**2 / 2
        gain = p[0] * slope / variance
        x, p = x + gain * (sample - np.cos(angle) - bend / 2), p - np.outer(gain, gain) * variance
        out.append(x[-1])
        x, p = step @ x, step @ p @ step.T
        p[0, 0] += 1 - decay**2
    return np.array(out)


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.5])
def test_the_second_order_filter_of_equation_37_does_no_better(noise):
    config = stated("pm", RATE, MESSAGE, noise, index=INDEX, lag=5 / RATE, format="rf32_le")
    rng = np.random.default_rng(0)
    a = draw(MESSAGE, RATE, 50_000, rng)
    a = a[np.argmax(abs(a) < 0.05) :][:20_000]  # So that both loops start on the right turn.
    y = add_noise(modulate(a, config), noise, rng)
    theirs = augmented_filter(y, config, 5)
    ours = receive(config, y).estimate
    errors = [np.mean((each - a[:-5])[5000:] ** 2) for each in (theirs[5:], ours[:-5])]
    assert decibels(errors[0], design(config)["error"]) < 0.6
    assert decibels(*errors) < 0.1
