"""Blocks with no memory."""

from collections.abc import Callable

import numpy as np

from kalrx.compiled.block import Block, Clock, Rows, Status, empty
from kalrx.stated import kalman


class Apply(Block):
    """Any function of the rows that treats each instant alone."""

    def __init__(self, clock: Clock, function: Callable[[Rows], Rows]) -> None:
        self.clock, self._function = clock, function

    def process(self, x: Rows) -> Rows:
        return self._function(x)


class Amend(Block):
    """Passes its input on, and changes the status."""

    def __init__(self, clock: Clock, change: Callable[[Status], None]) -> None:
        self.clock, self._change = clock, change

    def process(self, x: Rows) -> Rows:
        return x

    def report(self, status: Status) -> None:
        self._change(status)


def carrier_weight(x: Rows, level: float) -> Rows:
    """The arm of real samples less AM's carrier `level`, and the message's weight in it."""
    out = empty(2, x.shape[1])
    kalman.carrier_weight(x, level, out)
    return out


def with_lock(x: Rows) -> Rows:
    """The first two rows, and a third that says the carrier is always there."""
    return np.concatenate([x[:2], np.ones((1, x.shape[1]), np.float32)])


def weighted_and_locked(x: Rows) -> Rows:
    """The arm of real samples, the message's weight in it, and the lock."""
    return np.concatenate([carrier_weight(x, 0.0), x[2:3]])


def weighted_over_level(x: Rows) -> Rows:
    """As `over_level`, for an arm in which the carrier too has the weight of the second row."""
    return np.concatenate([over_level(x) - (x[1] - 1), x[1:2]])


def over_level(x: Rows) -> Rows:
    """The first row in units of the last, which is AM's carrier."""
    ratio = x[:1] / np.maximum(x[3], np.float32(1e-18))
    return np.where(abs(ratio) < 30, ratio, np.float32(0))  # More than that is a level that has been lost.


def blanked_as_missing(x: Rows) -> Rows:
    """NaN in place of each sample that is zero in both rows."""
    return np.where(x.any(axis=0), x, np.float32(np.nan))
