"""The first look at the user's samples: those that are missing, and impulses.

They stay as interleaved I and Q, since on a fast stream every pass over them counts.
"""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx import limits
from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import Floats, copy, f32, helper, kernel, summing_kernel
from kalrx.compiled.linkage import Port, entry, scratch, unpack
from kalrx.compiled.record import Records, Row, records
from kalrx.compiled.stage import Report, Stage, output, report, row_at

RUN = 1 << 14
"""Samples that are screened together, so that they stay in the cache."""
_IMPULSE = 25.0
"""A sample with this many times the power of its surroundings is an impulse."""
_BLOCK = 0.0005
"""Seconds. An impulse is shorter than this."""
_LIMIT = np.float32(limits.MAX_SAMPLE)


class Sieve:
    fill: float
    """What stands for a missing sample."""
    size: int
    """Of the blanker's blocks, or 0 for no blanker."""
    filled: int
    """Samples that are held, and how many of them are past the blanker."""
    clean: int
    begun: bool
    usual: float
    """The recent power, and that of the two blocks that wait."""
    soon: float
    later: float
    soon_marked: bool
    """Whether such a block may hold an impulse."""
    later_marked: bool


class Screening(NamedTuple):
    sieve: Annotated[Records, Sieve]
    held: Row
    """The samples between calls, and during one."""
    buffer: Row


def screening(clock: Clock, blanker: bool, fill: float = 0.0, kept: int = 0) -> Screening:
    """For a stage that leaves up to `kept` clean samples unused."""
    size = min(max(4, int(_BLOCK * clock.rate)), 1 << 16) * blanker
    most = 2 * (kept + 3 * size)
    return Screening(
        records(Sieve, fill=0 if blanker else fill, size=size),
        np.zeros(most, np.float32),
        scratch(most + 2 * RUN),
    )


@helper
def _audible(x: float) -> float:
    """Zero for a value whose square would be denormal."""
    return x if abs(x) > f32(1e-18) else f32(0)


@kernel
def _admit(x: Floats, real: bool, fill: float, out: Floats) -> int:
    """Copy as pairs, with `fill` for the samples that are missing. Gives their count."""
    odd, missing = False, 0
    if real:
        for k in range(len(x)):
            good = abs(x[k]) <= _LIMIT
            out[2 * k], out[2 * k + 1] = _audible(x[k]) if good else f32(fill), f32(0)
            missing += not good
        return missing
    for k in range(len(x)):
        out[k] = _audible(x[k])
        odd |= not abs(x[k]) <= _LIMIT
    for k in range(0, len(x) * odd, 2):
        if not (abs(x[k]) <= _LIMIT and abs(x[k + 1]) <= _LIMIT):
            out[k], out[k + 1], missing = fill, fill, missing + 1
    return missing


@summing_kernel
def _measure(pairs: Floats, limit: float) -> tuple[float, bool]:
    """The mean power, and whether any I or Q has more power than `limit`."""
    power, over = f32(0), False
    for k in range(len(pairs)):
        power += pairs[k] * pairs[k]
        over |= pairs[k] * pairs[k] > limit
    return power * f32(2 / len(pairs)), over


@helper
def _trimmed(pairs: Floats) -> float:
    """The mean power, less the strongest sample."""
    total, most = 0.0, 0.0
    for k in range(0, len(pairs), 2):
        power = np.float64(pairs[k] * pairs[k] + pairs[k + 1] * pairs[k + 1])
        total, most = total + power, max(most, power)
    return (total - most) / (len(pairs) // 2 - 1)


@kernel
def _blank(s: Sieve, pairs: Floats, blocks: int) -> int:
    """Zero the impulses in some blocks, and give their count.

    An impulse stands above both what came before and what follows, which the start of a signal does not.
    """
    blanked, size = 0, 2 * s.size
    for number in range(0 if s.begun else -2, blocks):
        now, marked, at = s.soon, s.soon_marked, (number + 2) * size
        s.soon, s.soon_marked, s.begun = s.later, s.later_marked, True
        # A sample can be an impulse only if I or Q alone has half of the power that it takes.
        s.later, s.later_marked = _measure(pairs[at : at + size], f32(0.47 * _IMPULSE * s.usual))
        if number < 0:
            continue
        ahead, block = min(s.soon, s.later), pairs[number * size :]
        if ahead > 4 * s.usual:  # Perhaps only more impulses.
            ahead = min(_trimmed(pairs[at - size : at]), _trimmed(pairs[at : at + size]))
        level = max(s.usual, ahead)
        s.usual, limit = max(0.98 * s.usual + 1e-38, min(now, level)), f32(_IMPULSE * level)
        for k in range(0, size if marked else 0, 2):
            if block[k] * block[k] + block[k + 1] * block[k + 1] > limit:
                block[k], block[k + 1], blanked = 0, 0, blanked + 1
    return blanked


@kernel
def take(s: Screening, port: Port, first: int) -> None:
    """Fill the buffer with what was held, and a RUN of the port's samples from number `first`."""
    sieve, seen, width = s.sieve[0], report(port), port.rows
    x = row_at(port.source, (width * port.count,))[width * first : width * (first + RUN)]
    copy(s.held, 0, s.buffer[: 2 * sieve.filled])
    seen.missing += _admit(x, width == 1, sieve.fill, s.buffer[2 * sieve.filled :])
    sieve.filled += len(x) // width
    blocks = (sieve.filled - sieve.clean) // max(sieve.size, 1) - 2
    if not sieve.size:
        sieve.clean = sieve.filled
    elif blocks > 0:
        seen.blanked += _blank(sieve, s.buffer[2 * sieve.clean :], blocks)
        sieve.clean += blocks * sieve.size


@helper
def release(s: Screening, count: int) -> None:
    """The buffer's first samples are used."""
    sieve = s.sieve[0]
    sieve.filled, sieve.clean = sieve.filled - count, sieve.clean - count
    copy(s.buffer, 2 * count, s.held[: 2 * sieve.filled])


@helper
def coming(sieve: Sieve, count: int) -> int:
    """How many samples would be clean after that many more, if none were released."""
    if not sieve.size:
        return sieve.filled + count
    return sieve.clean + max((sieve.filled + count - sieve.clean) // sieve.size - 2, 0) * sieve.size


@kernel
def _split(pairs: Floats, re: Floats, im: Floats) -> bool:
    """In one pass, which is all that it takes if no sample is missing. Gives whether none is."""
    whole = True
    for k in range(len(re)):
        x, y = pairs[2 * k], pairs[2 * k + 1]
        re[k], im[k] = _audible(x), _audible(y)
        whole &= (abs(x) <= _LIMIT) & (abs(y) <= _LIMIT)
    return whole


@entry
def _step(table: int, port: Port) -> None:
    s = unpack(Screening, table, port.arena)
    out, done = output(port, 2, coming(s.sieve[0], port.count)), 0
    if (
        not s.sieve[0].size
        and port.rows == 2
        and _split(row_at(port.source, (2 * port.count,)), out[0], out[1])
    ):
        return
    for first in range(0, port.count, RUN):
        take(s, port, first)
        pairs, count = s.buffer, s.sieve[0].clean
        re, im = out[0, done : done + count], out[1, done:]
        for k in range(len(re)):
            re[k], im[k] = pairs[2 * k], pairs[2 * k + 1]
        release(s, count)
        done += count


class Screen(Stage):
    """Samples to I and Q rows, with `fill` for those that are missing.

    The blanker zeroes impulses while they are still short, before a filter smears them.
    """

    entry = _step

    def __init__(self, clock: Clock, fill: float = 0.0, blanker: bool = False) -> None:
        self.clock, self.state = clock, screening(clock, blanker, fill)
        self._hold(clock, self.state)

    def _hold(self, clock: Clock, state: Screening) -> None:
        self._size = state.sieve["size"].item()
        self.delay, self.slack = float(max(3 * self._size - 1, 0) / clock.rate), len(state.held) // 2

    def rows(self, given: int) -> int:
        return 2

    def tell(self, seen: Report, status: Status) -> None:
        status["missing"] = seen.missing
        if self._size:
            status["blanked"] = seen.blanked
