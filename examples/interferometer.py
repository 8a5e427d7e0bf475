"""A heterodyne interferometer: a mirror's motion over many fringes, and its velocity, from a phase."""

import numpy as np

from kalrx import Receiver
from kalrx.simulate import add_noise, draw, modulate
from kalrx.theory import design

RATE, WAVELENGTH = 100_000, 633.0  # Nanometres.
resonance = 2 * np.pi * 80
# A mirror on a mount that rings at 80 Hz, shaken by the floor: 400 nm rms.
mount = {
    "kind": "rational",
    "denominator": np.polymul([1, resonance / 5, resonance**2], [1, 2 * resonance]).tolist(),
    "variance": 400.0**2,
}
config = {
    "sample_rate": RATE,
    "mode": "pm",
    "carrier": 20_000,
    "phase": 0,
    "amplitude": 1,
    "index": 4 * np.pi / WAVELENGTH,  # Radians for a nanometre.
    "message": mount,
    "noise": {"variance": 0.05},
    "lag": 0.005,
}
print(f"{design(config)['threshold']['margin_db']:.1f} dB above the threshold")

rng = np.random.default_rng(0)
position = draw(mount, RATE, 10 * RATE, rng)
beat = add_noise(modulate(position, config), config["noise"]["variance"], rng)

for name, more, truth in [
    ("position, nm", {}, position),
    ("velocity, µm/s", {"operation": {"numerator": [1e-3, 0]}}, np.gradient(position) * RATE * 1e-3),
]:
    result = Receiver(config | more).process(beat)
    # The loop may first lock on the wrong fringe. The model shows it the right one within a second or two.
    error = np.mean((result.estimate - truth[: len(result.estimate)])[3 * RATE :] ** 2)
    print(f"{name:20} rms error {error**0.5:.4f}, predicted {result.error_variance**0.5:.4f}")
