"""Classical estimators of a short-time spectrum, each used as a Wiener gain. They know the noise."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, signal

from sounds import RATE

_STFT = signal.ShortTimeFFT(signal.windows.cosine(256), 64, RATE)


def decision_directed(gamma: np.ndarray) -> np.ndarray:
    """Ephraim and Malah, 1984. From power over noise, a row to a frame, to message over noise."""
    xi, clean = np.empty_like(gamma), 0 * gamma[0]
    for i, frame in enumerate(gamma):
        xi[i] = 0.9 * clean + 0.1 * np.maximum(frame - 1, 1e-3)
        clean = frame * (xi[i] / (1 + xi[i])) ** 2
    return xi


def two_step(gamma: np.ndarray) -> np.ndarray:
    """Plapous, Marro and Scalart, 2006: a second pass takes out the first one's lag."""
    xi = decision_directed(gamma)
    return gamma * (xi / (1 + xi)) ** 2 + 1e-3


def cepstral(gamma: np.ndarray) -> np.ndarray:
    """After Breithaupt, Gerkmann and Martin, 2008: smooth the cepstrum, but not its envelope or pitch."""
    cepstra, held = np.fft.irfft(np.log(np.maximum(gamma - 1, 0.05))), np.zeros(256)
    quefrency = np.minimum(np.arange(256), 256 - np.arange(256))
    for frame in cepstra:
        memory = np.where(quefrency < 10, 0.3, 0.9)
        memory[abs(quefrency - (20 + np.argmax(frame[20:115]))) <= 1] = 0.3
        frame[:] = held = memory * held + (1 - memory) * frame
    return 1.6 * np.exp(np.fft.rfft(cepstra).real)


def local_mean(gamma: np.ndarray) -> np.ndarray:
    """The mean of three bins in five frames, less the noise."""
    return np.maximum(ndimage.uniform_filter(gamma, (5, 3)) - 1.3, 1e-2)


ESTIMATORS = {
    "decision-directed": decision_directed,
    "two-step": two_step,
    "cepstral": cepstral,
    "local mean": local_mean,
}


def denoise(estimator: Callable[[np.ndarray], np.ndarray], x: np.ndarray, noise: float) -> np.ndarray:
    spectra = _STFT.stft(x)
    xi = estimator(abs(spectra.T) ** 2 / (128 * noise)).T
    return _STFT.istft(spectra * xi / (1 + xi), k1=len(x))
