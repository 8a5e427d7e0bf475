"""Redraw the results of Prasad and Mahalanabis, "Finite Lag Receivers for Analog Communication".

Usage: python benchmarks/paper.py [PICTURE]

Lines are theory and dots are the receiver on simulated samples. The message has one pole, at α rad/s, and
unit variance. The SNR is Λ = 2 / (αR), where R is the two-sided noise density in the demodulated arm.
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from kalrx import Receiver
from kalrx.simulate import add_noise, draw, modulate
from kalrx.theory import design

RATE = 10_000


def config(mode, alpha, snr, index=1.0, **more):
    return {
        "mode": mode,
        "sample_rate": RATE,
        "carrier": 2100,
        "phase": 0,
        "amplitude": 1,
        "index": index,
        "message": {"order": 1, "corner": alpha / (2 * np.pi)},
        "noise": {"variance": 4 * RATE / (alpha * snr)},
    } | more


def closed_form(snr, lag):
    """The continuous-time error at a lag in correlation times. For PM the SNR is β²Λ."""
    root = np.sqrt(1 + snr)
    zero = 2 / (1 + root)
    return zero - zero**2 * snr / 2 * (1 - np.exp(-2 * root * lag)) / (2 * root)


def predict(keys, lags):
    """The sampled receiver's errors at lags in samples."""
    return np.array([Receiver(keys | {"lag": lag / RATE}).process([]).error_variance for lag in lags])


def simulate(keys, lags, count):
    """The measured ones, all from one pass."""
    rng = np.random.default_rng(0)
    a = draw(keys["message"], RATE, count, rng)
    a = a[np.argmax(abs(a) < 0.1) :]  # So that a phase loop starts on the right turn.
    y = add_noise(modulate(a, keys), keys["noise"]["variance"], rng)
    rows = Receiver(keys | {"lag": 0, "lags": [lag / RATE for lag in lags]}).process(y).by_lag
    return np.mean((rows - a[: rows.shape[1]])[:, count // 20 :] ** 2, axis=1)


def decibels(ratio):
    return 10 * np.log10(ratio)


def against_lag(axes, mode, alpha, cases, longest, count):
    found, lags = {}, np.linspace(0, longest * RATE / alpha, 8).round().astype(int)
    for color, (snr, index) in enumerate(cases):
        keys, every = config(mode, alpha, snr, index), np.arange(lags[-1] + 1)
        label = f"Λ = {snr}" + (f", β = {index}" if mode == "pm" else "")
        times, measured = every * alpha / RATE, simulate(keys, lags, count)
        axes.semilogy(times, predict(keys, every), f"C{color}", label=label)
        axes.plot(times, closed_form(snr * index**2, times), f"C{color}:")
        axes.plot(times[lags], measured, f"C{color}o")
        worst = abs(decibels(measured / predict(keys, lags))).max()
        found[f"{mode} {label}: lag for 95% of the gain, correlation times"] = (
            design(keys)["lag_for_95_percent"] * alpha
        )
        found[f"{mode} {label}: simulation off theory by at most, dB"] = worst
    axes.set(
        title=f"{mode.upper()}, α = {alpha}/s", xlabel="lag, correlation times", ylabel="mean-square error"
    )
    return found


def against_snr(axes, mode, alpha, index, snrs, count):
    """Gives predicted and measured errors: a row for each SNR, at zero, five and very many samples."""
    lags = [0, 5, 5 * RATE // alpha]
    configs = [config(mode, alpha, 10 ** (snr / 10), index) for snr in snrs]
    theory = np.array([predict(keys, lags) for keys in configs])
    measured = np.array([simulate(keys, lags, count) for keys in configs])
    for column, label in enumerate(["zero lag", "five samples", "infinite lag"]):
        axes.plot(snrs, -decibels(theory[:, column]), f"C{column}", label=label)
        axes.plot(snrs, -decibels(measured[:, column]), f"C{column}o")
    title = f"{mode.upper()}, α = {alpha}/s" + (f", β = {index}" if mode == "pm" else "")
    axes.set(title=title, xlabel="Λ, dB", ylabel="output SNR, dB")
    return theory, measured


def threshold(errors, gains, count):
    alpha, index, snrs = 10, 3, np.arange(5, 46, 2.5)
    theory, measured = against_snr(errors, "pm", alpha, index, snrs, 2 * count)
    mark = 30 - design(config("pm", alpha, 1000, index))["threshold"]["margin_db"]
    for column, label in (1, "five samples"), (2, "infinite lag"):
        gains.plot(snrs, decibels(theory[:, 0] / theory[:, column]), f"C{column}", label=label)
        gains.plot(snrs, decibels(measured[:, 0] / measured[:, column]), f"C{column}o")
    gains.set(title=errors.get_title(), xlabel="Λ, dB", ylabel="gain over zero lag, dB")
    for axes in errors, gains:
        axes.axvline(mark, color="grey", linestyle="--", label="predicted threshold")
    gain = decibels(measured[:, :1] / measured)
    return {
        "pm: predicted threshold, Λ in dB": mark,
        "pm: least Λ from which simulation is within 1 dB of theory, dB": (
            snrs[decibels(measured[:, 0] / theory[:, 0]) > 1].max() + 2.5
        ),
        "pm: most gain with infinite lag, dB": gain[:, 2].max(),
        "pm: most gain with five samples, dB": gain[:, 1].max(),
        "pm: most gain 3 dB or more below the threshold, dB": gain[snrs <= mark - 3, 2].max(),
    }


def settling(axes, starts):
    found, alpha, rng = {}, 100, np.random.default_rng(0)
    for color, snr in enumerate([10, 100, 1000]):
        keys, count = config("dsb", alpha, snr, lag=0, exact_start=True), 60
        receiver, errors = Receiver(keys), np.zeros(count)
        for _ in range(starts):
            a = draw(keys["message"], RATE, count, rng)
            y = add_noise(modulate(a, keys), keys["noise"]["variance"], rng)
            errors += (Receiver(keys).process(y).estimate - a) ** 2 / starts
        predicted = [receiver.process(y[k : k + 1]).error_variance for k in range(count)]
        times = np.arange(count) * alpha / RATE
        axes.semilogy(times, predicted, f"C{color}", label=f"Λ = {snr}")
        axes.plot(times[::4], errors[::4], f"C{color}o")
        found[f"dsb Λ = {snr}: gain within 5% after, correlation times"] = (
            design(keys)["start"]["settling_time"] * alpha
        )
    title = "DSB: the error, and so the gain, from an exact start"
    axes.set(title=title, xlabel="time, correlation times", ylabel="mean-square error")
    return found


def main(picture, count=1_000_000, starts=1000):
    figure = Figure((15, 8.5), 80, layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    found = against_lag(axes[0], "dsb", 100, [(1, 1), (10, 1), (100, 1)], 1.4, count)
    theory, measured = against_snr(axes[1], "dsb", 1000, 1, np.arange(-5, 26, 5), count)
    found["dsb against SNR: simulation off theory by at most, dB"] = abs(decibels(measured / theory)).max()
    found |= settling(axes[2], starts)
    found |= against_lag(axes[3], "pm", 10, [(10_000, 1), (10_000, 2), (10_000, 4)], 0.028, count)
    found |= threshold(axes[4], axes[5], count)
    for each in axes:
        each.grid(alpha=0.3)
        each.legend()
    figure.savefig(picture)
    return found


if __name__ == "__main__":
    for finding, value in main(sys.argv[1] if len(sys.argv) > 1 else "paper.png").items():
        print(f"{value:8.3f}  {finding}")
