"""From RDS's bits to a station's identity, name and text (IEC 62106, groups 0 and 2)."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import helper, kernel
from kalrx.compiled.record import Form, Integers, Records, records
from kalrx.models import broadcast
from kalrx.models.broadcast import BLOCK, CHECK, END, GENERATOR

_GROUP = 4 * BLOCK
_PATIENCE = round(10 * broadcast.BIT_RATE)
"""Bits with no good group, after which the station is forgotten."""
_NAME, _TEXT = range(2)
Codes = Annotated[NDArray[np.uint8], Form(np.uint8, 2)]


class Station:
    known: bool
    identity: int
    kind: int
    """Of programme."""
    since: int
    """Bits since the last good group."""


class Draft:
    """A string that comes in segments. It is shown only when it is whole."""

    have: int
    """A bit for each segment."""
    repeats: int
    """Segments since one was new."""
    edition: int
    shown: int
    """The length of what is shown, plus 1; or 0 for nothing."""


class Reader(NamedTuple):
    station: Annotated[Records, Station]
    blocks: Integers
    """The last 104 bits."""
    drafts: Annotated[Records, Draft]
    drafted: Codes
    shown: Codes


def new_reader() -> Reader:
    drafted, shown = (np.zeros((2, 64), np.uint8) for _ in range(2))
    return Reader(records(Station), np.zeros(4, np.int64), records(Draft, 2), drafted, shown)


@kernel
def _offset(block: int) -> int:
    """The remainder by the generator, which for a sound block is its offset word."""
    for bit in range(BLOCK - 1, CHECK - 1, -1):
        block ^= (block >> bit & 1) * (GENERATOR << (bit - CHECK))
    return block


@kernel
def _write(reader: Reader, which: int, edition: int, segment: int, width: int, codes: int) -> None:
    """Take a segment of `width` characters, the first in the highest byte."""
    draft, drafted, shown = reader.drafts[which], reader.drafted[which], reader.shown[which]
    changed = False
    for k in range(width):
        code = codes >> 8 * (width - 1 - k) & 0xFF
        changed |= drafted[segment * width + k] != code
        drafted[segment * width + k] = code
    if edition != draft.edition or (changed and draft.have >> segment & 1):
        draft.have, draft.edition = 0, edition
    draft.repeats = draft.repeats + 1 if draft.have >> segment & 1 else 0
    draft.have |= 1 << segment
    length = 0
    while draft.have >> length // width & 1 and (which == _NAME or drafted[length] != END):
        length += 1
    segments = length // width
    whole = segments == (4 if which == _NAME else 16) or draft.have >> segments & 1
    # Some stations send a short text with no end mark.
    if whole or (which == _TEXT and draft.have >> segments == 0 and draft.repeats > 2 * segments):
        for k in range(length):
            shown[k] = drafted[k]
        draft.shown = length + 1


@helper
def _forget(reader: Reader) -> None:
    reader.station[0].known = False
    for which in range(2):
        reader.drafts[which].have = reader.drafts[which].shown = 0


@kernel
def read(reader: Reader, bit: int) -> None:
    """Take the next bit. A block with any error is dropped, since a repair would let wrong letters in."""
    station, blocks = reader.station[0], reader.blocks
    for k in range(3, -1, -1):
        bit, blocks[k] = blocks[k] >> (BLOCK - 1), (blocks[k] << 1 | bit) & ((1 << BLOCK) - 1)
    station.since += 1
    if station.since == _PATIENCE:
        _forget(reader)
    if _offset(blocks[1]) != broadcast.B:
        return
    a, b, c, d = blocks[0] >> CHECK, blocks[1] >> CHECK, blocks[2] >> CHECK, blocks[3] >> CHECK
    group, short = b >> 12, b >> 11 & 1
    has_a, has_d = _offset(blocks[0]) == broadcast.A, _offset(blocks[3]) == broadcast.D
    has_c = _offset(blocks[2]) == (broadcast.C_PRIME if short else broadcast.C)
    if has_a and has_c and has_d and not (station.known and a == station.identity):
        _forget(reader)
        station.known, station.identity = True, a
    # Noise passes one block's check every second, so a second must vouch for it, or the rhythm of the groups.
    ours = a == station.identity if has_a else has_d and station.since % _GROUP == 0
    if not (station.known and ours):
        return
    station.since, station.kind = 0, b >> 5 & 31
    if group == 0 and has_d:
        _write(reader, _NAME, 0, b & 3, 2, d)
    elif group == 2 and has_d and (short or has_c):
        _write(reader, _TEXT, b & 0x810, b & 15, 2 if short else 4, c << 16 | d)


def words(reader: Reader) -> dict[str, Any] | None:
    """What is known of the station, JSON-ready."""
    known, identity, kind, _ = reader.station.item()
    if not known:
        return None
    name, text = (
        codes[: shown - 1].tobytes().decode("latin-1").translate(broadcast.CHARACTERS).strip()
        if shown
        else None
        for codes, shown in zip(reader.shown, reader.drafts["shown"].tolist(), strict=True)
    )
    return {"name": name, "text": text, "pi": f"{identity:04X}", "pty": kind}
