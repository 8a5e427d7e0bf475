"""The channels of a bank that one compiled call runs."""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from kalrx.compiled import program
from kalrx.compiled.block import Rows, empty
from kalrx.compiled.record import Records, layout
from kalrx.compiled.stage import Report
from kalrx.result import Result
from kalrx.running.tuned import Tuned

_REPORT = layout(Report)
_FEWEST, _MOST = 4, 64
"""Channels to a call."""


def joins(tuned: Tuned) -> bool:
    """Whether it is all compiled, takes a channelizer's transforms, and is past its start and any retune.

    A stereo channel has a fourth row, and a status that no report holds, so it gets a call of its own.
    """
    pipeline = tuned.pipeline
    settled = tuned.running is pipeline and not pipeline.early
    return bool(pipeline.program and pipeline.sources and settled and not pipeline.stereo)


class Group:
    """Channels of one channelizer, in any modes. `places` are theirs in the bank's list of results."""

    def __init__(self, members: list[Tuned], places: list[int]) -> None:
        self.members, self.places, self._source = members, places, members[0].pipeline.sources[0]
        programs = [each.pipeline.program for each in members if each.pipeline.program]
        for each in programs:
            if not each.address:
                each.link(2)
        self._links = np.array([each.address for each in programs])
        self._each = [(at, places[at], tuned, tuned.later()) for at, tuned in enumerate(members)]
        self._needs = reduce(or_, (each.needs for each in programs))

    def _run(self) -> tuple[Rows, list[int], Records]:
        needs, x, size = self._needs, self._source.latest, len(self._links)
        room, out = needs.room(len(x)), empty(size, needs.output(len(x)))
        made, reports = np.empty(size, np.int64), np.empty(size, _REPORT)
        program.run(
            self._links,
            x.view(np.float32),
            2,
            len(x),
            program.arena(room, needs.scratch),
            room,
            out,
            made,
            reports,
        )
        return out, made.tolist(), reports

    def rows(self, samples: int) -> Iterator[Rows]:
        """Each member's output for the channelizer's latest transforms, which came of that many samples."""
        for tuned in self.members:
            tuned.position += samples
        out, made, _ = self._run()
        return (rows[: 3 * count].reshape(3, count).copy() for rows, count in zip(out, made, strict=True))

    def results(self, samples: int, into: list[Result | Exception]) -> None:
        """The same as `Tuned.result` of each, with no call for each."""
        out, made, reports = self._run()
        new: Any = Result.__new__
        for at, place, tuned, later in self._each:
            into[place] = result = new(Result)
            count = made[at]
            # Each gets a copy, so that keeping one channel's results does not keep them all.
            result._flat = flat = out[at, : 3 * count].copy()
            result._later, result._reports, result._at = later, reports, at
            result.start, result.estimate, result.rate = tuned.next, flat[:count], tuned.rate
            tuned.next += count
            tuned.position += samples


def shares(places: list[int], threads: int) -> Iterator[list[int]]:
    """The places of each group. With threads the groups shrink, so that all finish together."""
    while places:
        size = _MOST if threads == 1 else min(max(len(places) // (2 * threads), _FEWEST), _MOST)
        yield places[:size]
        places = places[size:]
