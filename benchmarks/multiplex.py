"""A broadcast FM station with stereo and RDS, made from the standards' definitions and nothing of kalrx's."""

import numpy as np

RATE, AUDIO, DIAL = 480_000, 48_000, 50_000
BIT_RATE = 1187.5
OFFSETS = {"A": 0b0011111100, "B": 0b0110011000, "C": 0b0101101000, "C'": 0b1101010000, "D": 0b0110110100}
CONFIG = {"sample_rate": RATE, "preset": "broadcast-fm", "carrier": DIAL, "output_rate": AUDIO}
CONFIG |= {"stereo": True, "deemphasis": 0}


def tone(frequency: float, seconds: float, rate: float = RATE) -> np.ndarray:
    return np.sin(2 * np.pi * frequency / rate * np.arange(round(seconds * rate)))


def block(word: int, offset: str) -> list[int]:
    """16 bits, then their remainder by x¹⁰ + x⁸ + x⁷ + x⁵ + x⁴ + x³ + 1, plus the offset word."""
    generator, rest = sum(1 << power for power in (10, 8, 7, 5, 4, 3, 0)), word << 10
    while rest >> 10:
        rest ^= generator << (rest.bit_length() - 11)
    return [int(bit) for bit in f"{word:016b}{rest ^ OFFSETS[offset]:010b}"]


def groups(pi: int, name: bytes = b"", text: bytes = b"", edition: int = 0, short: bool = False) -> list[int]:
    """Groups 0A and 2A, or if `short` 0B and 2B, of programme type 10."""
    common, width, words = short << 11 | 10 << 5, 2 if short else 4, []
    for k in range(len(name) // 2):
        words.append((common | k, 0xE0CD << 16 | int.from_bytes(name[2 * k : 2 * k + 2])))
    for k in range(-(-len(text) // width)):
        codes = text[width * k : width * (k + 1)].ljust(width)
        words.append((2 << 12 | common | edition << 4 | k, int.from_bytes(codes)))
    bits = []
    for b, rest in words:
        third = block(pi, "C'") if short else block(rest >> 16, "C")
        bits += block(pi, "A") + block(b, "B") + third + block(rest & 0xFFFF, "D")
    return bits


def biphase(bits: list[int], count: int, rate: float) -> np.ndarray:
    """The bits, repeated, coded differentially and as pairs of impulses, and filtered. Its peak is 1."""
    levels = 2.0 * (np.cumsum(np.resize(bits, int(count / rate * BIT_RATE) - 1)) % 2) - 1
    impulses = np.zeros(count)
    impulses[np.rint(np.arange(2 * len(levels)) * rate / BIT_RATE / 2).astype(int)] = np.kron(levels, [1, -1])
    f = np.fft.rfftfreq(count, 1 / rate) / BIT_RATE
    wave = np.fft.irfft(np.fft.rfft(impulses) * np.cos(np.pi * f / 4) * (f < 2), count)
    return wave / abs(wave).max()


def multiplex(left, right, bits=(), pilot=0.09, ppm=0.0, rate: float = RATE) -> np.ndarray:
    """1 is 75 kHz of deviation, of which RDS has 3 kHz. `ppm` is the error of the pilot's clock."""
    clock = rate / (1 + ppm * 1e-6)
    angle = 2 * np.pi * 19_000 / clock * np.arange(len(left)) + 1
    whole = 0.435 * (left + right + (left - right) * np.sin(2 * angle)) + pilot * np.sin(angle)
    return whole + 0.04 * biphase(bits, len(left), clock) * np.cos(3 * angle) if len(bits) else whole


def transmit(message: np.ndarray, cnr_db: float, seed: int = 0, rate: float = RATE, dial: float = DIAL):
    """`cnr_db` is the carrier over the noise in 200 kHz."""
    carrier = np.exp(2j * np.pi * np.cumsum(dial + 75_000 * message) / rate)
    noise = np.random.default_rng(seed).standard_normal((len(message), 2)) @ [1, 1j]
    return (0.5 * (carrier + noise * np.sqrt(rate / 400_000 / 10 ** (cnr_db / 10)))).astype(np.complex64)


def level(audio: np.ndarray, frequency: float, rate: float = AUDIO) -> float:
    """A tone's amplitude."""
    window = np.hanning(len(audio))
    turn = np.exp(-2j * np.pi * frequency / rate * np.arange(len(audio)))
    return 2 * abs((audio * window) @ turn) / window.sum()


def apart(left: np.ndarray, right: np.ndarray, notes: tuple[float, float], rate: float = AUDIO) -> float:
    """dB by which each side's own note is stronger there than on the other side; the lesser of the two."""
    first, second = (level(left, f, rate) / level(right, f, rate) for f in notes)
    return 20 * np.log10(min(first, 1 / second))


def sinad(audio: np.ndarray, frequency: float, rate: float = AUDIO) -> float:
    """dB by which a tone is stronger than all else."""
    angle = 2 * np.pi * frequency / rate * np.arange(len(audio))
    basis = np.c_[np.cos(angle), np.sin(angle)]
    wanted = basis @ np.linalg.lstsq(basis, audio, rcond=None)[0]
    return 10 * np.log10(np.var(wanted) / np.var(audio - wanted))
