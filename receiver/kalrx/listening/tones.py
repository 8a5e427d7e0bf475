"""The tone or code that a narrow FM station sends under its voice."""

from typing import Annotated, NamedTuple

import numpy as np

from kalrx.compiled.block import Clock, Status
from kalrx.compiled.jit import copy
from kalrx.compiled.linkage import Port, entry, unpack
from kalrx.compiled.record import (
    Form,
    Integers,
    Records,
    Row64,
    fixed,
    records,
)
from kalrx.compiled.stage import Report, Stage, given, output, report
from kalrx.listening import signalling
from kalrx.models.signalling import BITS, CODES, TONES, on_air, word

_CORNER, _ORDER = 270.0, 6
"""Of the Butterworth filter that keeps the voice out."""
_WORDS = fixed([word(code) for code in CODES], np.int64)


class _Listening(NamedTuple):
    listener: Annotated[Records, signalling.Listener]
    sections: Annotated[Records, signalling.Section]
    tones: Annotated[Records, signalling.Tone]
    blocks: Annotated[Records, Form(np.complex128, 2)]
    recent: Row64
    registers: Integers
    words: Integers


@entry
def _step(table: int, port: Port) -> None:
    s, x, seen = unpack(_Listening, table, port.arena), given(port), report(port)
    out = output(port, len(x), x.shape[1])
    for row in range(len(x)):
        copy(x[row], 0, out[row])
    signalling.listen(
        out[0], out[2], s.listener, s.sections, s.tones, s.blocks, s.recent, s.registers, s.words
    )
    seen.tone, seen.code = s.listener[0].tone + 1, s.listener[0].code + 1


class Signalling(Stage):
    """Listens to the first row, in units of `hertz`, while the third shows a station.

    Given a `tone` or a `code`, it makes the third row show only the stations that send it.
    """

    entry = _step

    def __init__(self, clock: Clock, hertz: float, tone: float | None, code: str | None) -> None:
        self.clock, self._codes, rate = clock, list(CODES), float(clock.rate)
        if code:  # It keeps the name by which it was asked for.
            self._codes[on_air(code)] = code
        listener = records(signalling.Listener, step=signalling.RATE / rate, hertz=hertz, tone=-1, code=-1)
        listener["wanted_tone"] = TONES.index(tone) if tone else -1
        listener["wanted_code"] = on_air(code) if code else -1
        cycles = np.array(TONES) / signalling.RATE
        self.state = _Listening(
            listener,
            _low_pass(rate),
            records(signalling.Tone, len(TONES), cycles=cycles, twice_cosine=2 * np.cos(2 * np.pi * cycles)),
            np.zeros((len(TONES), signalling.BLOCKS), complex),
            np.zeros(BITS * signalling.PER_BIT),
            np.zeros(signalling.PER_BIT, np.int64),
            _WORDS,
        )

    def tell(self, seen: Report, status: Status) -> None:
        status["ctcss"] = TONES[seen.tone - 1] if seen.tone else None
        status["dcs"] = self._codes[seen.code - 1] if seen.code else None


def _low_pass(rate: float) -> np.ndarray:
    """By the bilinear transform. SciPy's design would cost every command a second of importing."""
    w, damping = np.tan(np.pi * _CORNER / rate), 2 * np.sin(np.pi * np.arange(1, _ORDER, 2) / (2 * _ORDER))
    a0 = 1 + damping * w + w * w
    a1, a2 = 2 * (w * w - 1) / a0, (1 - damping * w + w * w) / a0
    return np.asarray(records(signalling.Section, _ORDER // 2, gain=w * w / a0, a1=a1, a2=a2))
