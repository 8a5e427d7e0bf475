"""Where the blind estimator learns its noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kalrx.blind import noise
from kalrx.compiled.frame import Frame, Part
from kalrx.compiled.jit import TINY, Doubles, copy, power
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Row,
    Rows,
    fixed,
)

Shape = Callable[[Doubles], Doubles]
"""A function of frequency in Hz."""


class Witness(Part):
    """Writes `Frame.noise`. `side` picks the observation: 0 is the in-phase arm, ±1 one of two sidebands, and
    ±½ the only one."""

    def __init__(self, side: float = 0) -> None:
        self.side = side

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        """The passband is from bin `first` to before `count`."""
        raise NotImplementedError


class _Stated(NamedTuple):
    noise: Row


@entry
def _state(table: int, port: Port) -> None:
    s, frame = unpack(_Stated, table, port.arena), unpack(Frame, port.frame, port.arena)
    for row in range(2):
        copy(s.noise, 0, frame.noise[row])


class Known(Witness):
    """The config states it."""

    entry = _state

    def __init__(self, side: float, density: Shape) -> None:
        super().__init__(side)
        self._density = density

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        self.state = _Stated(fixed(self._density(frequencies[:count]) + TINY))


class _Following(NamedTuple):
    shape: Row
    rows: Rows


@entry
def _follow(table: int, port: Port) -> None:
    s, frame = unpack(_Following, table, port.arena), unpack(Frame, port.frame, port.arena)
    arm, seen, out, shape = frame.spectra[1], s.rows[noise.SEEN], frame.noise[0], s.shape
    for k in range(len(out)):
        seen[k] = power(arm[k]) + TINY
    noise.follow(s.rows, frame.facts[0].age, out)
    for k in range(len(out)):
        out[k] = out[k] * shape[k] + TINY
    copy(out, 0, frame.noise[1])


class OtherArm(Witness):
    """The second row has the same noise, but for a known `shape`, and no message."""

    entry = _follow

    def __init__(self, shape: Shape = np.ones_like) -> None:
        super().__init__()
        self._shape = shape

    def prepare(self, frequencies: Doubles, first: int, count: int) -> None:
        self.state = _Following(
            fixed(self._shape(frequencies[:count])), np.full((3, count + 2 * noise.REACH), TINY)
        )
