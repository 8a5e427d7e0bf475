"""The error of a receiver that was designed for another model (Van Trees, equations 477 to 487)."""

import numpy as np

from kalrx.design.steady import Gains, System
from kalrx.models.process import ahead, impulse_response


def actual_error(gains: Gains, truth: System, detector: float, age: int) -> float:
    """`age` samples after the start. The innovations are `detector` times what the design expects.

    The true state and the filter's make one system, whose output is the innovation. It is no longer white,
    so the smoother's taps meet its autocovariance.
    """
    true, own = len(truth.readout), len(gains.gain)
    gain, taps = np.r_[np.zeros(true), detector * gains.gain], detector * gains.taps
    seen = np.r_[np.eye(true)[0], -np.eye(own)[0]]
    joint = np.pad(truth.transition, (0, own)) + np.pad(gains.transition, (true, 0)) + np.outer(gain, seen)
    cross = np.pad(truth.cross, (0, own))
    drive = np.pad(truth.drive, (0, own)) + truth.noise * np.outer(gain, gain)
    state = ahead(joint, drive + np.outer(cross, gain) + np.outer(gain, cross), age)[1]

    leap, unseen = ahead(truth.transition, truth.drive, gains.horizon)
    miss = np.r_[truth.readout @ leap, -gains.readout]
    error = miss @ state @ miss + truth.readout @ unseen @ truth.readout
    if gains.horizon:
        later = np.linalg.matrix_power(truth.transition, gains.horizon - 1)
        error -= 2 * taps[0] * (truth.readout @ later @ truth.cross)
    error -= 2 * taps @ impulse_response(joint, state @ miss, seen, len(taps))

    size = 1 << (2 * len(taps)).bit_length()
    overlap = np.fft.irfft(abs(np.fft.rfft(taps, size)) ** 2)[: len(taps)]
    onward = impulse_response(joint, joint @ state @ seen + cross + truth.noise * gain, seen, len(taps))
    return float(error + overlap[0] * (seen @ state @ seen + truth.noise) + 2 * overlap[1:] @ onward[:-1])
