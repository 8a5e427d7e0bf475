"""What a config left out of a stationary model, from averages of the signal."""

import numpy as np

from kalrx.models.process import Matrix

_RATIOS = 10 ** np.arange(-4, 9, 0.02)
"""The ratios of message power to noise power that a fit can choose."""


def whittle(power: Matrix, counts: Matrix, shapes: Matrix) -> tuple[int, float, float]:
    """Fit power ≈ scale · shapes[i] + noise by Whittle's likelihood. Gives i, scale and noise.

    `power` is a periodogram averaged in bands of `counts` bins; each shape is a spectrum of unit variance.
    """
    ratios = _RATIOS[:: 1 if len(shapes) == 1 else 8]
    model = 1 + ratios[:, None, None] * shapes
    noise = (power / model) @ counts / counts.sum() + 1e-40
    ratio, shape = np.unravel_index(
        np.argmin(np.log(noise) * counts.sum() + np.log(model) @ counts), noise.shape
    )
    return int(shape), float(ratios[ratio] * noise[ratio, shape]), float(noise[ratio, shape])


def polish(power: Matrix, counts: Matrix, parts: Matrix, known: Matrix, sizes: Matrix) -> Matrix:
    """Fisher's scoring for power ≈ sizes · parts + known, from a first guess at `sizes`."""
    for _ in range(12):
        weights = np.sqrt(counts) / (sizes @ parts + known)
        shares = np.linalg.lstsq((parts * weights).T * sizes, (power - known) * weights)[0]
        sizes = sizes * shares.clip(0.3, 10)
        if np.all(abs(shares - 1) < 1e-3):
            break
    return sizes


def carrier_and_noise(second: float, fourth: float, real: bool) -> tuple[float, float]:
    """The powers of a constant-envelope carrier and of the noise, from moments of the mixed-down envelope."""
    squared = (3 * second**2 - fourth) / 6 if real else 2 * second**2 - fourth
    carrier = max(squared, 1e-4 * second**2) ** 0.5 + 1e-36
    return carrier, max(second - carrier * (2 if real else 1), 1e-7 * carrier)
