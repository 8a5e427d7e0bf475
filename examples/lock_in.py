"""A lock-in measurement: a faint, slowly changing light behind a chopper, seen by two photodiodes."""

import numpy as np

from kalrx import Receiver
from kalrx.simulate import add_noise, draw, modulate

RATE = 10_000
light = {"kind": "butterworth", "order": 2, "corner": 1.0, "variance": 1.0}
sensors = [{"gain": 1.0, "noise": 4e-6}, {"gain": 0.6, "noise": 1e-6}]  # Volts squared, in each sample.
config = {
    "sample_rate": RATE,
    "mode": "dsb",
    "waveform": [1, -1],  # The chopper, after AC coupling.
    "carrier": 625,
    "phase": 0,
    "amplitude": 1e-4,  # Volts for one unit of light: far under the noise.
    "message": light,
    "sensors": sensors,
    "lag": 0.5,
    "lags": [0],  # The live reading comes from the same pass.
}

rng = np.random.default_rng(0)
truth = draw(light, RATE, 200 * RATE, rng)
chopped = modulate(truth, config)
volts = np.column_stack([add_noise(each["gain"] * chopped, each["noise"], rng) for each in sensors])

result = Receiver(config).process(volts)
for name, estimate, variance in [
    ("live", result.by_lag[0], result.status["lag_errors"][0]),
    ("half a second later", result.estimate, result.error_variance),
]:
    error = np.mean((estimate - truth[: len(estimate)]) ** 2)
    print(f"{name:20} rms error {error**0.5:.4f}, predicted {variance**0.5:.4f}")
