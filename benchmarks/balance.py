"""How far the blind correction puts a radio's image and spike down. It fills the table in docs/radios.md."""

import numpy as np

from kalrx.radio.balance import Balance
from report import DOCS, Table, publish

RATE, SECONDS, SEEDS = 1_024_000, (0.1, 1, 5), range(5)
T = np.arange(RATE * SECONDS[-1]) / RATE
_Q = 1.05 * np.exp(1j * np.radians(3))
DIRECT, MIRRORED, SPIKE = (1 + _Q) / 2, (1 - _Q.conjugate()) / 2, 0.05 - 0.02j
"""Q is 5% too strong and 3° askew: the radio gives DIRECT·x + MIRRORED·x* + SPIKE."""


def noise(random: np.random.Generator, width: float = RATE) -> np.ndarray:
    """Of unit power."""
    white = random.standard_normal((len(T), 2)) @ [1, 1j]
    if width < RATE:
        white = np.fft.ifft(np.fft.fft(white) * (abs(np.fft.fftfreq(len(T), 1 / RATE)) < width / 2))
    return white / white.std()


def at(frequency: float, db: float) -> np.ndarray:
    """A carrier, so far over all the noise in the band."""
    return 10 ** (db / 20) * np.exp(2j * np.pi * frequency * T)


def broadcast(random: np.random.Generator) -> np.ndarray:
    return np.exp(2j * np.pi * np.cumsum(30_000 * noise(random, 30_000).real) / RATE)


SCENES = {
    "A carrier, 20 dB over the band's noise": lambda _: at(131e3, 20),
    "A carrier, as strong as the band's noise": lambda _: at(131e3, 0),
    "Broadcast FM at 20 dB": lambda random: at(300e3, 20) * broadcast(random),
    "The same, with another at 10 dB on its image": lambda random: (
        at(300e3, 20) * broadcast(random) + at(-300e3, 10) * broadcast(random)
    ),
    "Noise alone": lambda _: 0,
}


def measure(scene, seed: int) -> list[float]:
    """dB by which the image is under its signal at each of SECONDS, and by which the spike has fallen."""
    random = np.random.default_rng(seed)
    x = 0.01 * (scene(random) + noise(random))
    z, balance, figures = DIRECT * x + MIRRORED * x.conj() + SPIKE, Balance(RATE), []
    for part in np.split(z, [round(each * RATE) for each in SECONDS[:-1]]):
        out, g = balance.process(part), balance.image
        figures.append(abs((DIRECT - g * MIRRORED.conjugate()) / (MIRRORED - g * DIRECT.conjugate())))
    return list(20 * np.log10([*figures, abs(SPIKE / out[-RATE:].mean())]))


if __name__ == "__main__":
    table: Table = [["in the band", *(f"image after {each:g} s" for each in SECONDS), "spike"]]
    for name, scene in SCENES.items():
        worst = np.min([measure(scene, seed) for seed in SEEDS], axis=0)
        table.append([name, *(f"{each:.0f}" for each in worst)])
    publish(DOCS / "radios.md", "balance", table)
