"""Naming the CTCSS tone or the DCS code under an FM station's voice."""

import numpy as np

from kalrx.compiled.jit import Doubles, Floats, helper, kernel
from kalrx.compiled.record import Records
from kalrx.models.signalling import BAUD, BITS

PER_BIT = 8
RATE = PER_BIT * BAUD
"""Samples a second of the band under the voice."""
BLOCK, BLOCKS = 32, 10
"""A tone is measured in blocks of 30 ms, and must keep its size and phase through ten."""
_WORD = (1 << BITS) - 1
_LEAST = 40.0
"""Hz of deviation. Radios use 250 to 1000."""
_TOLERANCE = 0.006
"""How far a tone may be off. The nearest two are 1.4% apart."""
_TONE_HOLD, _CODE_HOLD = 8, 18
"""Blocks for which a name outlasts its evidence."""


class Listener:
    """Tones and codes are known by their place in a list, or −1."""

    step: float
    """Samples under the voice to a sample in."""
    hertz: float
    """To a unit of the input."""
    wanted_tone: int
    wanted_code: int

    due: float
    total: float
    summed: int
    count: int
    """Samples under the voice since the station came."""
    centre: float
    bit: float
    """The sum of the last bit's worth of samples."""
    word: float
    """And of the last word's."""
    tone: int
    tone_left: int
    size: float
    """The named tone's."""
    candidate: int
    streak: int
    code: int
    code_left: int


class Section:
    """Of a low-pass filter, in transposed direct form II. Its zeros are at half the rate."""

    gain: float
    a1: float
    a2: float
    z1: float
    z2: float


class Tone:
    cycles: float
    """In a sample."""
    twice_cosine: float
    newer: float
    """This and the next are Goertzel's two states."""
    older: float


@helper
def _ones(bits: int) -> int:
    count = 0
    while bits:
        bits, count = bits & (bits - 1), count + 1
    return count


@helper
def _read_bit(s: Records, value: float, recent: Doubles, registers: Records, words: Records) -> None:
    """Each of the eight timings of a bit has its own register, so no clock need be recovered."""
    n = len(recent)
    s.bit += value - recent[(s.count + n - PER_BIT) % n]
    s.word += value - recent[s.count % n]
    recent[s.count % n] = value
    held = registers[s.count % PER_BIT] >> 1 | np.int64(s.bit * BITS > s.word) << 2 * BITS - 1
    registers[s.count % PER_BIT] = held
    newer, older = held >> BITS, held & _WORD
    if s.code >= 0 and _ones(newer ^ words[s.code]) <= 1:
        s.code_left = _CODE_HOLD
    elif _ones(newer ^ older) <= 2:
        for turn in range(BITS if s.count % BLOCK < PER_BIT else 0):
            turned = (newer >> turn | newer << BITS - turn) & _WORD
            if turned >> 9 & 7 == 4:
                for place in range(len(words)):
                    if turned == words[place]:
                        s.code, s.code_left = place, _CODE_HOLD


@helper
def _steadiest(blocks: Records, newest: int, cycles: float) -> tuple[float, float]:
    """The size in Hz of the best steady tone near `cycles`, and its share of the blocks' power."""
    best, total = 0.0, 1e-30
    for k in range(BLOCKS):
        total += blocks[k].real ** 2 + blocks[k].imag ** 2
    for offset in range(-3, 4):
        angle = 2 * np.pi * BLOCK * cycles * (1 + _TOLERANCE * offset / 3)
        turn, summed = complex(np.cos(angle), np.sin(angle)), 0j
        for k in range(BLOCKS):
            summed = summed * turn + blocks[(newest + 1 + k) % BLOCKS]
        best = max(best, summed.real**2 + summed.imag**2)
    return 2 * np.sqrt(best) / (BLOCK * BLOCKS), best / (BLOCKS * total)


@kernel
def _end_block(listeners: Records, tones: Records, blocks: Records) -> None:
    s = listeners[0]
    newest, loudest, most = s.count // BLOCK % BLOCKS, 0, 0.0
    for i in range(len(tones)):
        t = tones[i]
        cosine = t.twice_cosine / 2
        turn = complex(cosine, np.sqrt(1 - cosine * cosine))
        blocks[i, newest], t.newer, t.older = t.newer * turn - t.older, 0.0, 0.0
        for _ in range(5):  # To the power BLOCK
            turn *= turn
        summed = 0j
        for k in range(BLOCKS):
            summed = summed * turn + blocks[i, (newest + 1 + k) % BLOCKS]
        if summed.real**2 + summed.imag**2 > most:
            loudest, most = i, summed.real**2 + summed.imag**2
    size, share = _steadiest(blocks[loudest], newest, tones[loudest].cycles)
    steady = size > _LEAST and share > 0.7 and s.code < 0 and s.count >= BLOCK * BLOCKS
    s.streak = (s.streak + 1 if loudest == s.candidate else 1) if steady else 0
    s.candidate = loudest
    # A voice's pitch can hold for a while, but not this purely or this long.
    if s.streak >= (2 if share > 0.97 else 12):
        s.tone, s.size, s.tone_left = loudest, size, _TONE_HOLD
    elif s.tone >= 0:
        size, _ = _steadiest(blocks[s.tone], newest, tones[s.tone].cycles)
        s.tone_left = _TONE_HOLD if size > 0.6 * s.size and s.code < 0 else s.tone_left - 1
    s.code_left = max(s.code_left - 1, 0)
    s.tone, s.code = s.tone if s.tone_left else -1, s.code if s.code_left else -1


@kernel
def listen(
    steps: Floats,
    age: Floats,
    listeners: Records,
    sections: Records,
    tones: Records,
    blocks: Records,
    recent: Doubles,
    registers: Records,
    words: Records,
) -> None:
    """Follow the tone and the code. A station that lacks the one wanted has its `age` made −∞."""
    s = listeners[0]
    for k in range(len(steps)):
        if age[k] <= 0:
            s.count, s.streak, s.tone, s.code = 0, 0, -1, -1
            continue
        value = np.float64(steps[k]) + 1e-30
        for i in range(len(sections)):
            f = sections[i]
            scaled = f.gain * value
            value = scaled + f.z1
            f.z1, f.z2 = 2 * scaled - f.a1 * value + f.z2, scaled - f.a2 * value
        s.total, s.summed, s.due = s.total + value, s.summed + 1, s.due + s.step
        if s.due >= 1:
            value, s.total, s.summed, s.due = s.hertz * s.total / s.summed, 0.0, 0, s.due - 1
            if s.count == 0:
                for i in range(PER_BIT):
                    registers[i] = 0
            _read_bit(s, value, recent, registers, words)
            s.count += 1
            s.centre += (value - s.centre) / min(s.count, 64)
            for i in range(len(tones)):
                t = tones[i]
                t.newer, t.older = value - s.centre + t.twice_cosine * t.newer - t.older, t.newer
            if s.count % BLOCK == 0:
                _end_block(listeners, tones, blocks)
        if 0 <= s.wanted_tone != s.tone or 0 <= s.wanted_code != s.code:
            age[k] = -np.inf
