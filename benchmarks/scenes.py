"""Messages put on the air with trouble, the receivers that kalrx is compared with, and how they are scored.

The rivals are given the true carrier and noise level, and have ideal filters of unlimited delay.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from kalrx import Receiver, Result, simulate
from sounds import RATE, band

FAST, CARRIER, DEVIATION, CHANNEL = 48_000, 11_000, 2500, 12_500
VOICE = 300, 3000
Trouble = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From a signal at zero frequency and its times, to what reaches the antenna."""


@dataclass
class Scene:
    mode: str
    message: np.ndarray
    centred: np.ndarray
    """The samples with the true carrier taken off."""
    samples: np.ndarray
    frequency: np.ndarray
    """The true carrier at each sample."""
    noise: float
    """Its variance in the demodulated message."""

    @property
    def config(self) -> dict:
        config = {"sample_rate": FAST, "mode": self.mode, "carrier": CARRIER, "bandwidth": VOICE[1]}
        return config | {"output_rate": RATE} | ({"deviation": DEVIATION} if self.mode == "fm" else {})


def transmit(
    message: np.ndarray,
    mode: str,
    snr: float,
    seed: int = 0,
    *,
    trouble: Trouble | None = None,
    noise_through: Trouble | None = None,
    mistuning: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Scene:
    """`snr` is in the voice band; for FM, the carrier's in 12.5 kHz. A carrier is mistuned and drifts."""
    rng = np.random.default_rng(seed)
    fast = signal.resample(message, len(message) * FAST // RATE)
    t = np.arange(len(fast)) / FAST
    sent = simulate.modulate(
        fast, {"sample_rate": FAST, "mode": mode} | ({"deviation": DEVIATION} if mode == "fm" else {})
    )
    noise = np.var(message) * RATE / 2 / (VOICE[1] - VOICE[0]) / 10 ** (snr / 10)
    variance = noise * FAST / RATE * (4 if mode in ("usb", "lsb") else 2)
    hiss = simulate.add_noise(
        np.zeros(len(t), complex), FAST / CHANNEL / 10 ** (snr / 10) if mode == "fm" else variance, rng
    )
    centred = (trouble(sent, t) if trouble else sent) + (noise_through(hiss, t) if noise_through else hiss)
    offset = mistuning(t) if mistuning else rng.uniform(-80, 80) + rng.uniform(-1, 1) * t
    frequency = CARRIER + offset * (mode not in ("usb", "lsb"))
    phase = 0 if mode in ("usb", "lsb") else rng.random()
    samples = centred * np.exp(2j * np.pi * (phase + (np.cumsum(frequency) - frequency[0]) / FAST))
    return Scene(mode, message, centred, samples.astype(np.complex64), frequency, noise)


def results(config: dict, samples: np.ndarray, chunk: int = 4800) -> list[Result]:
    """One for each chunk, then the tail."""
    receiver = Receiver(config)
    return [
        *(receiver.process(samples[i : i + chunk]) for i in range(0, len(samples), chunk)),
        receiver.flush(),
    ]


def kalrx(scene: Scene, **changes: object) -> np.ndarray:
    x = np.concatenate([r.estimate for r in results(scene.config | changes, scene.samples)]).astype(float)
    if scene.mode == "dsb":  # With no carrier the sign cannot be known, and may change in a pause.
        parts = x.reshape(-1, RATE // 4)
        x = (parts * np.sign(np.sum(parts * scene.message.reshape(parts.shape), 1, keepdims=True))).ravel()
    return x


def _audio(x: np.ndarray) -> np.ndarray:
    return band(x, 0, VOICE[1], FAST)[:: FAST // RATE]


def discriminator(scene: Scene, width: float = CHANNEL) -> np.ndarray:
    z = band(scene.centred, -width / 2, width / 2, FAST)
    return _audio(np.angle(z * np.roll(z, 1).conj())) * FAST / (2 * np.pi * DEVIATION)


def conventional(scene: Scene) -> np.ndarray:
    """A product detector, or for FM a discriminator as wide as the channel."""
    if scene.mode == "fm":
        return discriminator(scene)
    low, high = -4000 * (scene.mode != "usb"), 4000 * (scene.mode != "lsb")
    z = band(scene.centred, low, high, FAST)
    x = _audio(np.angle(z) if scene.mode == "pm" else z.real)
    return x - x.mean() if scene.mode == "am" else x


def envelope(scene: Scene) -> np.ndarray:
    return _audio(abs(band(scene.centred, -VOICE[1], VOICE[1], FAST)))


def plain_pll(scene: Scene) -> np.ndarray:
    """Synchronous AM whose reference is the received carrier within ±20 Hz."""
    return _audio((scene.centred * np.exp(-1j * np.angle(band(scene.centred, -20, 20, FAST)))).real)


def log_mmse(x: np.ndarray, noise: float) -> np.ndarray:
    """Ephraim and Malah, IEEE Trans. ASSP 33(2), 1985, equations 20 and 53 of the 1984 paper."""
    stft = signal.ShortTimeFFT(signal.windows.cosine(256), 64, RATE)
    spectra, clean = stft.stft(x), np.zeros(129)
    for i, gamma in enumerate(abs(spectra.T) ** 2 / (128 * noise)):
        xi = np.maximum(0.98 * clean + 0.02 * np.maximum(gamma - 1, 0), 0.003)
        share = xi / (xi + 1)
        gain = np.minimum(share * np.exp(0.5 * special.exp1(np.maximum(share * gamma, 1e-9))), 1)
        spectra[:, i] *= gain
        clean = gamma * gain**2
    return stft.istft(spectra, k1=len(x))


def best_rival(scene: Scene) -> np.ndarray:
    """Log-MMSE noise reduction, or for FM the discriminator at the best of six widths."""
    if scene.mode != "fm":
        return log_mmse(conventional(scene), scene.noise)
    outputs = (discriminator(scene, width) for width in (4000, 5000, 6000, 8000, 10_000, CHANNEL))
    return max(outputs, key=lambda x: sdr(x, scene.message))


def sdr(x: np.ndarray, message: np.ndarray, skip: float = 1.0) -> float:
    """Scale-invariant signal to distortion in the voice band, in dB, but for the start and the very end."""
    kept = slice(int(skip * RATE), -RATE // 20)
    taper = signal.windows.tukey(len(x), RATE / 20 / len(x))
    x, message = band(x * taper, *VOICE)[kept], band(message * taper, *VOICE)[kept]
    fit = (x @ message) ** 2 / (x @ x + 1e-99) / (message @ message)
    return float(10 * np.log10(fit / (1 - fit) + 1e-9))


def error_bar(scene: Scene) -> float:
    """The error that kalrx claims over its true error, in dB, once it has run for a second."""
    claimed = np.mean([result.error_variance for result in results(scene.config, scene.samples)[10:]])
    return float(10 * np.log10(claimed / np.mean((kalrx(scene) - scene.message)[RATE : -RATE // 20] ** 2)))


def intelligibility(x: np.ndarray, message: np.ndarray) -> float:
    from pystoi import stoi

    return float(stoi(message[RATE:], band(x, *VOICE)[RATE:], RATE))


# Kinds of trouble.


def two_paths(delay: float, ratio: float, doppler: float) -> Trouble:
    """An echo, whose notches sweep through the channel `doppler` times a second."""
    return lambda s, t: s + ratio * np.roll(s, round(delay * FAST)) * np.exp(2j * np.pi * doppler * t)


def whistle(frequency: float, amplitude: float) -> Trouble:
    return lambda s, t: s + amplitude * np.exp(2j * np.pi * frequency * t)


def splatter(low: float, high: float, amplitude: float) -> Trouble:
    """Noise of that root-mean-square size in one part of the band."""

    def add(s: np.ndarray, t: np.ndarray) -> np.ndarray:
        hiss = band(np.random.default_rng(7).standard_normal(2 * len(s)).view(complex), low, high, FAST)
        return s + hiss * amplitude / np.std(hiss)

    return add


def notch(low: float, high: float) -> Trouble:
    return lambda s, t: s - band(s, low, high, FAST)


def impulses(per_second: float, size: float) -> Trouble:
    def add(s: np.ndarray, t: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(8)
        return s + size * (rng.random(len(s)) < per_second / FAST) * np.exp(2j * np.pi * rng.random(len(s)))

    return add


def tilted(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """12 dB stronger at the carrier than at the band's edge."""
    f = np.fft.fftfreq(len(s), 1 / FAST)
    return np.fft.ifft(np.fft.fft(s) * 2 / np.sqrt(1 + (f / 775) ** 2))


def stepping(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """Up and down by 10 dB, every two and a half seconds."""
    return s * np.where(t // 2.5 % 2, 1.35, 0.427)


def prefiltered(s: np.ndarray, t: np.ndarray) -> np.ndarray:
    """An earlier filter has emptied the guard band."""
    return band(s, -2950, 2950, FAST)
