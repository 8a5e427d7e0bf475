"""Receivers of every kind with a signal for each, and ways to run them."""

import numpy as np

from kalrx import simulate

MODES = ["baseband", "am", "dsb", "usb", "lsb", "pm", "fm"]
MESSAGE = {"kind": "butterworth", "order": 2, "corner": 400, "variance": 0.1}
STATED = {"message": MESSAGE, "amplitude": 1, "noise": {"variance": 0.02}}


def config_for(mode, **more):
    config = {"sample_rate": 48_000, "mode": mode} | ({} if mode == "baseband" else {"carrier": 11_000})
    return config | ({"deviation": 2000} if mode == "fm" else {}) | more


KINDS = (
    {f"blind {mode}": config_for(mode, bandwidth=3000) for mode in MODES}
    | {"stated baseband": config_for("baseband", lag=0.001, **STATED)}
    | {f"stated {mode}": config_for(mode, phase=0.4, lag=0.001, **STATED) for mode in MODES[1:]}
    | {f"tracked {mode}": config_for(mode, message=MESSAGE) for mode in ("am", "dsb", "pm", "fm")}
    | {
        "real am": config_for("am", format="rf32_le", output_rate=11_025),
        "odd rates": config_for(
            "fm", sample_rate=250_000.5, bandwidth=3000, output_rate=44_100, deemphasis=75e-6
        ),
        "narrow": config_for("usb", bandwidth=950, low_cut=100),
        "prediction": config_for("dsb", phase=0, lag=-0.0002, **STATED),
        "short blind lag": config_for("baseband", bandwidth=3000, lag=0),
        "stated bandwidth": config_for("am", phase=0, bandwidth=1500, **STATED),
    }
)


def signal_for(config, seconds=0.5, start=0, noise=0.02):
    """A message and its noisy samples."""
    rng, rate = np.random.default_rng(0), config["sample_rate"]
    message = simulate.draw(MESSAGE, rate, int(seconds * rate), rng)
    return message, simulate.add_noise(simulate.modulate(message, config, start), noise, rng)


def run(receiver, samples, cuts=()):
    """Every result, the flushed tail last."""
    return [receiver.process(part) for part in np.split(samples, cuts)] + [receiver.flush()]


def joined(results, field="estimate"):
    return np.concatenate([getattr(result, field) for result in results])


def decibels(error, reference):
    return 10 * np.log10(
        np.mean(np.square(error, dtype=float)) / np.mean(np.square(reference, dtype=float)) + 1e-30
    )
