"""Random combinations of a stated receiver's keys, against a brute-force filter that is told the carrier.

KALRX_COMBINATIONS sets how many are run.
"""

import os
from math import ceil, tau

import numpy as np
import pytest
from scipy import signal

from gaussian import stated, without
from kalrx import Bank, Receiver
from kalrx.models.message import parse_message
from kalrx.simulate import draw, modulate

RATE, COUNT = 16_000, 24_000
ANGLES = "pm", "fm"


def choose(rng):
    """A config, and what befalls its samples."""

    def pick(*options):
        return options[rng.integers(len(options))]

    mode = pick("baseband", "dsb", "am", "usb", "lsb", "pm", "fm")
    message = {"order": pick(2, 3, 4), "corner": pick(100, 200)}
    noise = pick(0.003, 0.03) if mode in ("am", *ANGLES) else pick(0.01, 0.1, 1)
    config = stated(mode, RATE, message, noise, lag=pick(0, 0, 8, 16) / RATE, amplitude=pick(1, 2))
    config |= {"am": {"index": 0.3}, "pm": {"index": pick(0.7, 2)}, "fm": {"deviation": 150}}.get(mode, {})
    if mode == "baseband":
        config |= {"offset": pick(0, 50, 1e7)}
    else:
        low = [] if mode in ("usb", "lsb", *ANGLES) else [130]
        config |= {"format": pick("cf32_le", "rf32_le"), "carrier": pick(2100, 3360, 5900, *low)}
    if rng.random() < 0.35:
        config |= {"bandwidth": message["corner"] * pick(2, 4), "output_rate": RATE / 4}
    if rng.random() < 0.25:
        config |= pick({"lags": [4 / RATE]}, {"state": True})
    tracked = mode in ("am", "dsb", "fm") and config["carrier"] > 1000 and rng.random() < 0.3
    gaps = pick("none", "scattered", "scattered" if tracked or mode in ANGLES else "runs")
    return config, tracked, gaps, pick("none", "same", "other"), rng.random() < 0.3


def transmit(config, rng):
    """The message, the samples, and their information as one real arm: y = weight · seen + white noise."""
    mode, amplitude, variance = config["mode"], config["amplitude"], config["noise"]["variance"]
    a = draw(config["message"], RATE, COUNT, rng)
    clean = modulate(a, config)
    real = not np.iscomplexobj(clean)
    w = rng.normal(size=COUNT) if real else rng.normal(size=(COUNT, 2)) @ [1, 1j] / 2**0.5
    w = w * variance**0.5
    radio = config | {"format": "cf32_le", "offset": 0}
    seen, share = a, 1 if real else 0.5
    if mode == "baseband":
        slope = np.full(COUNT, amplitude)
    elif mode in ANGLES:
        seen = np.cumsum(a) if mode == "fm" else a
        slope = 1j * modulate(a, radio) * (config.get("index") or tau * config["deviation"] / RATE)
    else:
        slope = modulate(np.ones(COUNT), radio | {"mode": "dsb"}) * config.get("index", 1)
    if mode in ("usb", "lsb"):
        turned = w * slope.conj() / amplitude * (1 + real)
        one = turned.real + (1 if mode == "lsb" else -1) * signal.hilbert(turned.imag).imag
        return (
            a,
            clean + w,
            (amplitude * a + one / 2, np.full(COUNT, amplitude), variance / (1 if real else 4)),
        )
    weight = slope.real if real else abs(slope)
    return (
        a,
        clean + w,
        (weight * seen + (w if real else (w * slope.conj()).real / weight), weight, variance * share),
    )


def brute_force(config, y, weight, noise):
    """Means and variances from the Kalman filter of the model, its sum and each delayed message."""
    model, lag = parse_message(config["message"]).sampled(RATE), round(config["lag"] * RATE)
    n = len(model.readout)
    step, into = np.eye(n + 2 + lag, k=-1), np.eye(n + 2 + lag, n)
    step[: n + 2], into[n : n + 2] = 0, model.readout
    step[: n + 2, :n], step[n, n] = into[: n + 2] @ model.transition, config["mode"] == "fm"
    drive, p, x = into @ model.drive @ into.T, into @ model.covariance @ into.T, np.zeros(len(step))
    out = np.zeros((2, COUNT + lag))
    for k in range(COUNT):
        if y[k] == y[k]:
            gain = p[n] * (weight[k] / (weight[k] ** 2 * p[n, n] + noise))
            x, p = x + gain * (y[k] - weight[k] * x[n]), p - np.outer(gain, weight[k] * p[n])
        out[:, k] = x[-1], p[-1, -1]
        x, p = step @ x, step @ ((p + p.T) / 2) @ step.T + drive
    return out[:, lag:]


def receive(config, y, retune, banked, rng):
    """The results, cut at random, with a retune a quarter of the way through."""
    source = Bank([config]) if banked else Receiver(config)
    receiver, results = source.receivers[0] if banked else source, []
    for number, chunk in enumerate(np.split(y, np.sort(rng.integers(0, COUNT, 400)))):
        if number == 100 and retune != "none":
            receiver.retune(config | ({"blanker": False} if retune == "other" else {}))
            results.append(source.skip(0))
        results.append(source.process(chunk))
    results.append(source.flush())
    return [each[0] for each in results] if banked else results


def off(a, b):
    return 10 * np.log10(np.mean(a) / np.mean(b))


@pytest.mark.parametrize("seed", range(int(os.environ.get("KALRX_COMBINATIONS", 12))))
def test_any_combination_is_at_the_optimum_and_says_so(seed):
    rng = np.random.default_rng(seed)
    config, tracked, gaps, retune, banked = choose(rng)
    a, y, (arm, weight, noise) = transmit(config, rng)
    runs = np.arange(COUNT) % 1500 // 100 == 7
    lost = {"none": runs & False, "scattered": rng.random(COUNT) < 0.02, "runs": runs}[gaps]
    y[lost] = arm[lost] = np.nan
    best, least = brute_force(config, arm, weight, noise)
    results = receive(without(config, "phase") if tracked else config, y, retune, banked, rng)
    case = f"{config} {tracked=} {gaps=} {retune=} {banked=}"

    every = round(RATE / results[0].rate)
    estimate = np.concatenate([each.estimate for each in results])
    assert len(estimate) == ceil(COUNT / every), case
    assert results[-1].status["missing"] == lost.sum(), case
    if gaps == "runs" and config["mode"] in ("usb", "lsb"):  # Beside a gap one arm gives twice the noise.
        # In real samples that arm is cut off halfway to the image.
        image = min(2 * config["carrier"], RATE - 2 * config["carrier"]) / RATE
        kept = image if config["format"] == "rf32_le" else 0.8
        assert kept < results[-1].status["innovation_variance"] < 2.3, case
    else:
        assert results[-1].status["model_fits"], case
    if tracked and config["mode"] == "dsb":
        estimate *= np.sign(estimate @ a[::every])
    judged = np.arange(COUNT // 2, COUNT - 4000, every)  # SSB's filter feels the end from afar.
    wrong, unavoidable = estimate[judged // every] - a[judged], (best - a)[judged]
    if tracked and config["mode"] == "fm":  # A mistuning cannot be told from the message's slowest part.
        assert np.mean(wrong) ** 2 < 16 * max(each.error_variance for each in results[200:]), case
        wrong, unavoidable = (signal.detrend(each.reshape(50, -1)) for each in (wrong, unavoidable))
    claims = {
        each.start + len(each.estimate) - 1: each.error_variance - each.status.get("tracking_error", 0)
        for each in results[200:-10]
        if len(each.estimate)
    }
    claimed, linear = list(claims.values()), config["mode"] in ("baseband", "dsb", "am") and not tracked
    if "bandwidth" in config and gaps == "runs":  # They hold most of the error, and grow to whole samples.
        assert off(wrong**2, unavoidable**2 + min(claimed)) < 2.5, case
    elif "bandwidth" in config:
        assert abs(off(wrong**2, claimed)) < 1.3, case
    elif gaps != "runs":
        assert off(wrong**2, unavoidable**2) < (0.2 if linear else 1), case
        assert abs(off(claimed, least[judged])) < 0.7, case
    elif not linear:  # SSB, where the brute force is told the sideband in the gaps' shadows.
        assert off(wrong**2, unavoidable**2) < 3, case
    else:
        assert off(wrong**2, unavoidable**2) < 0.2, case
        if config.get("format") != "rf32_le" and "lags" not in config:
            assert claimed == pytest.approx(least[list(claims)], rel=0.01), case
