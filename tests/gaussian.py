"""Stated configs, simulated runs of them, and the Gaussian posterior by brute force."""

from types import SimpleNamespace

import numpy as np

from kalrx import Receiver
from kalrx.simulate import add_noise, draw, modulate

ONE_POLE = {"order": 1, "corner": 1 / (2 * np.pi)}
"""k = 1, P = 1."""


def stated(mode="baseband", rate=1000, message=None, noise=0.5, **more):
    config = {"mode": mode, "sample_rate": rate, "amplitude": 1.0}
    config |= {"message": message or {"order": 2, "corner": rate / 50}}
    config |= {"noise": noise if isinstance(noise, dict) else {"variance": noise}}
    return config | ({} if mode == "baseband" else {"carrier": 0.21 * rate, "phase": 0.7}) | more


def without(config, *keys):
    return {key: value for key, value in config.items() if key not in keys}


def receive(config, samples, size=None):
    receiver, size = Receiver(config), size or len(samples)
    results = [receiver.process(samples[at : at + size]) for at in range(0, len(samples), size)]
    results.append(receiver.flush())
    return SimpleNamespace(
        estimate=np.concatenate([each.estimate for each in results]),
        innovation=np.concatenate([each.innovation for each in results]),
        by_lag=np.hstack([each.by_lag for each in results]) if config.get("lags") else None,
        error=results[-1].error_variance,
        status=results[-1].status,
    )


def transmit(config, count, seed=0):
    """A message and its noisy samples."""
    rng = np.random.default_rng(seed)
    message = draw(config["message"], config["sample_rate"], count, rng)
    return message, add_noise(modulate(message, config), config["noise"]["variance"], rng)


def predicted(config):
    return Receiver(config).process([]).error_variance


def error(estimate, message):
    """Mean-square, away from the ends."""
    return np.mean((estimate - message)[len(message) // 5 : -len(message) // 50] ** 2)


def decibels(a, b):
    return abs(10 * np.log10(a / b))


def posterior(wanted, cross, seen, samples, lag):
    """Each value's mean and variance given the samples up to `lag` later, from their covariances."""
    means, variances = np.zeros(len(samples)), np.diag(wanted).copy()
    for k in range(len(samples)):
        if (end := min(k + lag + 1, len(samples))) > 0:
            weights = np.linalg.solve(seen[:end, :end], cross[k, :end])
            means[k], variances[k] = weights @ samples[:end], variances[k] - weights @ cross[k, :end]
    return means, variances
