"""AFSK1200 and POCSAG transmissions, and how many of their packets multimon-ng decodes."""

import re
import subprocess

import numpy as np
from scipy import signal

from kalrx import Receiver, simulate

FAST, DECODER_RATE = 48_000, 22_050
# Name: deviation and bandwidth in Hz.
MODEMS = {"AFSK1200": (3000, 3000), "POCSAG1200": (4500, 1200)}


def _bits(value: int, count: int) -> list[int]:
    """Least significant first."""
    return [value >> i & 1 for i in range(count)]


def _ax25(text: str) -> list[int]:
    """An unnumbered frame between flags, bit-stuffed (AX.25 2.2, section 3)."""
    body = bytes(ord(c) << 1 for c in "APRS  0N0CALL") + b"\x61\x03\xf0" + text.encode()
    bits, check = [bit for octet in body for bit in _bits(octet, 8)], 0xFFFF
    for bit in bits:
        check = check >> 1 ^ (0x8408 if check & 1 != bit else 0)
    stuffed = "".join(map(str, bits + _bits(check ^ 0xFFFF, 16))).replace("11111", "111110")
    return _bits(0x7E, 8) * 14 + [int(bit) for bit in stuffed] + _bits(0x7E, 8) * 3


def _codeword(data: int) -> int:
    """21 bits with their BCH(31,21) check and even parity (ITU-R M.584)."""
    rest = data << 10
    for shift in range(20, -1, -1):
        rest ^= 0x769 << shift if rest >> (shift + 10) & 1 else 0
    word = data << 10 | rest
    return word << 1 | word.bit_count() & 1


def _pocsag(text: str) -> list[int]:
    bits = "".join(str(bit) for c in text for bit in _bits(ord(c), 7))
    words = [_codeword(1234 << 2 | 3)]
    words += [_codeword(1 << 20 | int(bits[i : i + 20].ljust(20, "0"), 2)) for i in range(0, len(bits), 20)]
    batch = [0x7CD215D8, *words, *[0x7A89C197] * (16 - len(words))]
    return [1, 0] * 96 + [bit for word in batch for bit in _bits(word, 32)[::-1]]


def _text(number: int) -> str:
    return f"packet {number:03} of the test run"


def message(modem: str, count: int) -> np.ndarray:
    """`count` packets end to end at 1200 baud."""
    encode = _ax25 if modem == "AFSK1200" else _pocsag
    bits = np.array([0, 1] * 300 + [bit for number in range(count) for bit in encode(_text(number))])
    if modem == "AFSK1200":
        return np.sin(
            2 * np.pi * np.cumsum(np.repeat(np.where(np.cumsum(1 - bits) % 2, 2200, 1200), 40)) / FAST
        )
    return np.convolve(np.repeat(1.0 - 2 * bits, 40), np.ones(8) / 8, "same")


def decoded(modem: str, audio: np.ndarray) -> int:
    pcm = np.clip(audio / np.std(audio) * 6000, -32767, 32767).astype("<i2").tobytes() + bytes(8000)
    command = ["multimon-ng", "-q", "-t", "raw", "-a", modem, "-f", "alpha", "-"]
    printed = subprocess.run(command, input=pcm, capture_output=True, check=True).stdout.decode("latin-1")
    return len(set(re.findall(r"packet \d{3} of the test run", printed)))


def compare(modem: str, cnr: float, count: int) -> tuple[int, int]:
    """Packets from a discriminator with ideal filters on the true carrier, and from a mistuned kalrx.

    `cnr` is in dB within the 12.5 kHz channel.
    """
    deviation, bandwidth = MODEMS[modem]
    config = {"sample_rate": FAST, "mode": "fm", "deviation": deviation, "bandwidth": bandwidth}
    sent = simulate.modulate(message(modem, count), config)
    y = simulate.add_noise(sent, FAST / 12_500 / 10 ** (cnr / 10), np.random.default_rng(count))
    z = signal.fftconvolve(y, signal.firwin(801, 6250, fs=FAST), "same")
    plain = signal.fftconvolve(
        np.angle(z[1:] * z[:-1].conj()), signal.firwin(801, bandwidth, fs=FAST), "same"
    )
    receiver = Receiver(config | {"carrier": 60, "output_rate": DECODER_RATE})
    ours = np.concatenate([receiver.process(y).estimate, receiver.flush().estimate])
    return decoded(modem, signal.resample_poly(plain, 147, 320)), decoded(modem, ours)
