"""What the blocks around a smoother add to its error. Frequencies are in cycles a sample."""

import numpy as np

from kalrx.design.filters import LowPass
from kalrx.design.observation import Observation
from kalrx.design.steady import Steady
from kalrx.models.process import Process

OUTPUT_SKIRT, OUTPUT_REJECTION = 1.25, 60.0
"""Where the output filter stops, over where it passes, and by how many dB."""


def output_filter(passes: float, _: Observation, steady: Steady, lag: int) -> float:
    """With T the smoother's response to the innovations and G the filter's, S·∫ |T∞ − G·T|² − |T∞ − T|².

    It is negative where the filter's look-ahead smooths more than its cut loses.
    """
    stops = min(OUTPUT_SKIRT * passes, 0.5)
    within = np.r_[np.geomspace(1e-4, 0.05, 40), np.linspace(0.06, 1, 160)] * stops
    cycles = np.r_[within, np.geomspace(stops, 0.5, 100)]
    lowpass = LowPass(1 / 8, OUTPUT_SKIRT / 8, OUTPUT_REJECTION)
    kept = lowpass.response(cycles / passes / 8) / lowpass.response(np.zeros(1)) * (cycles < stops)
    given, unused = steady.responses(cycles, lag)
    more = abs((1 - kept) * given + unused) ** 2 - abs(unused) ** 2
    return 2 * steady.innovation_variance * float(np.trapezoid(more, cycles))


def sideband_skirt(taps: np.ndarray, seen: Observation, *_: object) -> float:
    """The noise that a sideband filter's skirt lets in, as far as the smoother keeps it."""
    size = 1 << (8 * len(taps)).bit_length()
    bins = np.arange(1, min(100, size // 4))
    leak, noise = abs(np.fft.fft(taps, size)[-bins]) ** 2, seen.noise_spectrum(bins / size)
    wanted, sent = seen.message.spectrum(bins / size), seen.message.as_sent.spectrum(bins / size)
    return 2 * float(np.sum(leak * noise * wanted * sent / (sent + noise) ** 2)) / size


def in_phase(phase_error: float) -> float:
    """The mean of (1 − cos φ)² for a small Gaussian φ of that variance, in rad²."""
    return min(0.75 * phase_error**2, 1.0)


def steady_share(message: Process) -> float:
    """The power gain from a steady part of what is sent, such as a wrong phase, to the estimate."""
    zero = np.array([1e-9])
    return float(message.spectrum(zero)[0] / (message.as_sent.spectrum(zero)[0] + 1e-300))


def highest_heard(message: Process, noise: float) -> float:
    """The frequency above which the message's density stays under a twentieth of the noise's."""
    cycles = np.geomspace(1e-6, 0.5, 120)
    heard = np.flatnonzero(message.spectrum(cycles) > noise / 20)
    return float(cycles[min(heard[-1] + 1, len(cycles) - 1)]) if len(heard) else 0.0
