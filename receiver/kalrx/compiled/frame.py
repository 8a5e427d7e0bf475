"""One frame of the blind estimator, as its parts hand it on: cut, measured, estimated."""

from typing import Annotated, Any, NamedTuple

from kalrx.compiled.block import Status
from kalrx.compiled.jit import Floats, f32, helper
from kalrx.compiled.linkage import Entry, Port, entry, unpack
from kalrx.compiled.record import BinRows, Records, Row, Rows
from kalrx.compiled.stage import Report, given

GATE, AGE, STRENGTH = range(3)
"""The rows of `Frame.beside`."""


class Facts:
    at: int
    """Where the frame starts in the input. The hop before it is there too."""
    age: int
    """Frames since the last of pure silence, after which the noise is learned afresh."""
    level: float
    """AM's carrier in the frame before, or 0 if there is none."""
    fresh: bool
    """A station has just begun."""
    selective: float
    """The share of the message that has lately been out of phase."""


class Frame(NamedTuple):
    facts: Annotated[Records, Facts]
    window: Row
    arms: Rows
    """The arm that holds the message and the one that does not, under the window."""
    spectra: BinRows
    """Theirs. The first becomes the observation."""
    noise: Rows
    """In the observation's bins: as measured, and the most that it may be."""
    beside: Rows
    """For the hop that is now finished: a gate on its estimate; and a station's age and strength, as a
    squelch takes them."""


class Part:
    """A compiled step that the estimator calls for each frame."""

    entry: Entry
    state: Any = ()

    def tell(self, seen: Report, status: Status) -> None:
        pass


@helper
def plain(x: Floats, frame: Frame) -> None:
    window = frame.window
    for row in range(2):
        part, arm = x[row, frame.facts[0].at :], frame.arms[row]
        for k in range(len(window)):
            arm[k] = part[k] * window[k]


@entry
def _cut(table: int, port: Port) -> None:
    frame, x = unpack(Frame, port.frame, port.arena), given(port)
    plain(x, frame)
    if len(x) > 3:
        hop = frame.beside.shape[1]
        ages, strengths = x[2, frame.facts[0].at + 3 * hop :], x[3, frame.facts[0].at + 3 * hop :]
        for k in range(hop):
            frame.beside[GATE, k], frame.beside[STRENGTH, k] = 1, strengths[k]
            frame.beside[AGE, k] = ages[k] if ages[k] else f32(-1)


class Framing(Part):
    """Plain frames of two rows. If it `shows_station`, the next two are a station's age and strength."""

    entry = _cut
    shows_station = False
    """Whether it writes `Frame.beside`. If not, the message is its own evidence."""
    scales = False
    """Whether `Facts.level` is the message's unit."""

    def __init__(self, shows_station: bool = False) -> None:
        self.shows_station = shows_station

    def prepare(self, rate: float, hop: int) -> None:
        pass
