"""Builds WAV files chunk by chunk, right or wrong, as recorders do."""

import struct

import numpy as np

RATE = 48_000
PCM = np.random.default_rng(4).integers(-20_000, 20_000, (3001, 2)).astype("<i2")
BYTES = PCM.tobytes()
IQ = (PCM[:, 0] + 1j * PCM[:, 1]) / 32768


def chunk(name, body, size=None, pad=True):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(pad * len(body) % 2)


def fmt(channels=2, bits=16, code=1, rate=RATE, extra=b""):
    row = channels * bits // 8
    return chunk(b"fmt ", struct.pack("<HHIIHH", code, channels, rate, rate * row, row, bits) + extra)


def riff(*chunks, size=None, kind=b"RIFF"):
    return chunk(kind, b"WAVE" + b"".join(chunks), size, pad=False)


def rf64(*chunks, size):
    ds64 = chunk(b"ds64", struct.pack("<QQQI", size + 72, size, size // 4, 0))
    return riff(ds64, *chunks, size=2**32 - 1, kind=b"RF64")


def auxi(frequency, length=164):
    time = struct.pack("<8H", 2024, 1, 1, 1, 12, 0, 0, 0)
    return chunk(b"auxi", (2 * time + struct.pack("<I", frequency)).ljust(length, b"\0"))


def kiwi(data, rate, start=1000.0, lose_at=None):
    """Blocks of 512 samples, each after its GPS time."""
    parts = []
    for block, at in enumerate(range(0, len(data), 2048)):
        time = start + 512 * (block + (lose_at is not None and block >= lose_at)) / rate
        stamp = struct.pack("<BBII", 0, 0, int(time) % 604_800, int(time % 1 * 1e9)) if block else bytes(10)
        parts += [chunk(b"kiwi", stamp), chunk(b"data", data[at : at + 2048])]
    return riff(fmt(rate=round(rate)), *parts)


INFO = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"a recorder\0"))
CLEAN = riff(fmt(), chunk(b"data", BYTES))
