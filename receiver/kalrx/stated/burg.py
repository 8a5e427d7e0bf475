"""Predicting missing samples from those before them, by Burg's autoregression."""

import numpy as np

from kalrx.compiled.jit import Floats, Spectra, exported, f32, summing_kernel
from kalrx.compiled.record import Records

ORDER = 24
HISTORY = 1024
"""Samples that a fit looks at."""
_STALE = 512
"""Samples that arrive before a fit is made again."""


class Fit:
    fresh: int
    """Samples that have arrived since it was made."""
    known: int
    """Samples that there have been, up to HISTORY."""
    run: int
    """Samples that are missing in a row."""
    longest: int
    """Of those, how many are predicted. A loop would take a long prediction for a fading carrier."""


@exported
def any_missing(values: Floats, limit: float) -> bool:
    good = True
    for k in range(len(values)):
        good &= abs(values[k]) <= f32(limit)
    return not good


@summing_kernel
def _burg(x: Spectra, work: np.ndarray, taps: np.ndarray) -> None:
    """taps[j] is the weight of the sample j + 1 ago. Each reflection is under 1, so predictions decay."""
    count, forward, backward, old = len(x), work[0], work[1], work[2]
    for k in range(count):
        forward[k] = backward[k] = x[k]
    for m in range(ORDER):
        taps[m] = 0
    for m in range(min(ORDER, count // 4)):
        ahead, cross, power = forward[m + 1 : count], 0j, 1e-60
        for k in range(len(ahead)):
            f, b = ahead[k], backward[k]
            cross += f * b.conjugate()
            power += f.real * f.real + f.imag * f.imag + b.real * b.real + b.imag * b.imag
        reflection = cross * (2 * (1 - 1e-12) / power)
        for k in range(len(ahead)):
            f, b = ahead[k], backward[k]
            ahead[k], backward[k] = f - reflection * b, b - reflection.conjugate() * f
        for j in range(m):
            old[j] = taps[j]
        for j in range(m):
            taps[j] = old[j] - reflection * old[m - 1 - j].conjugate()
        taps[m] = reflection


@exported
def fill(
    x: Spectra, limit: float, fits: Records, taps: np.ndarray, work: np.ndarray, holes: np.ndarray
) -> int:
    """`x` begins with HISTORY earlier samples. Writes the places of those it fills, and gives their count."""
    fit, count = fits[0], 0
    for k in range(HISTORY, len(x)):
        if abs(x[k].real) <= f32(limit) and abs(x[k].imag) <= f32(limit):
            fit.fresh, fit.known, fit.run = fit.fresh + 1, min(fit.known + 1, HISTORY), 0
            continue
        if fit.fresh > min(_STALE, fit.known // 2):
            _burg(x[k - fit.known : k], work, taps)
            fit.fresh = 0
        guess, fit.run = 0j, fit.run + 1
        for j in range(ORDER * (fit.run <= fit.longest)):
            guess += taps[j] * x[k - 1 - j]
        x[k] = guess if 1e-18 < abs(guess.real) + abs(guess.imag) <= limit else 0
        holes[count], count = k - HISTORY, count + 1
    return count
