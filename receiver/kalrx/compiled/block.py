"""What every block is: a step of a receiver that Python runs."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from kalrx.compiled.record import Rows as Rows

Status = dict[str, Any]


def exact(value: float) -> Fraction:
    """The decimal that the user wrote, not its nearest binary fraction."""
    return Fraction(repr(float(value)))


def empty(rows: int, count: int) -> Rows:
    return np.empty((rows, count), np.float32)


def join(parts: list[Rows]) -> Rows:
    """End to end, with the rows that all of them have."""
    parts = [part for part in parts if part.size] or [empty(2, 0)]
    rows = min(len(part) for part in parts)
    return parts[0] if len(parts) == 1 else np.concatenate([part[:rows] for part in parts], axis=1)


def power_of_two(most: float | Fraction) -> int:
    """The largest that is no more than `most`, but at least 1."""
    return 1 << max(int(most).bit_length() - 1, 0)


@cache
def fft() -> Any:
    """SciPy's transforms. Long ones are three times as fast as NumPy's, but the import is slow."""
    return import_module("scipy.fft")


@dataclass(frozen=True)
class Clock:
    """Samples come at `rate` a second, and the first is number `start`. Sample n is at time n / rate."""

    rate: Fraction
    start: int


class Block:
    """A block has no delay in its sample numbers: it holds an output back until it can give it.

    There is no flush: the receiver feeds missing samples until the tail is out.
    """

    clock: Clock
    """Of the output."""
    delay = 0.0
    """The longest that an output is held back, in seconds."""

    def process(self, x: Rows) -> Rows:
        raise NotImplementedError

    def report(self, status: Status) -> None:
        """Add what this block knows to what the blocks before it said."""

    def describe(self) -> dict[str, Any]:
        """The designed gains, JSON-ready."""
        return {}


class Tape:
    """The samples that a block still needs, starting with `lead` zeros."""

    def __init__(self, lead: int = 0) -> None:
        self._lead = lead
        self._held: Rows | None = None

    def extend(self, x: Rows) -> Rows:
        if self._held is None:
            self._held = np.zeros((len(x), self._lead), np.float32)
        self._held = np.concatenate([self._held, x], axis=1) if self._held.size else x
        return self._held

    def drop(self, count: int) -> None:
        assert self._held is not None
        self._held = self._held[:, count:].copy()
