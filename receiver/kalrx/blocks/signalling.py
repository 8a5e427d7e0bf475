"""The tone or code that a narrow FM station sends under its voice."""

import numpy as np

from kalrx.blocks.base import Block, Clock, Rows, Status
from kalrx.kernels import signalling as k
from kalrx.kernels.record import records
from kalrx.models.signalling import BITS, CODES, TONES, on_air, word

_CORNER, _ORDER = 270.0, 6
"""Of the Butterworth filter that keeps the voice out."""
_WORDS = np.array([word(code) for code in CODES])


class Signalling(Block):
    """Listens to the first row, in units of `hertz`, while the third shows a station.

    Given a `tone` or a `code`, it makes the third row show only the stations that send it.
    """

    def __init__(self, clock: Clock, hertz: float, tone: float | None, code: str | None) -> None:
        self.clock, self._codes, rate = clock, list(CODES), float(clock.rate)
        if code:  # It keeps the name by which it was asked for.
            self._codes[on_air(code)] = code
        self._listeners = records(k.Listener, step=k.RATE / rate, hertz=hertz, tone=-1, code=-1)
        self._listeners["wanted_tone"] = TONES.index(tone) if tone else -1
        self._listeners["wanted_code"] = on_air(code) if code else -1
        cycles = np.array(TONES) / k.RATE
        self._arrays = (
            _low_pass(rate),
            records(k.Tone, len(TONES), cycles=cycles, twice_cosine=2 * np.cos(2 * np.pi * cycles)),
            np.zeros((len(TONES), k.BLOCKS), complex),
            np.zeros(BITS * k.PER_BIT),
            np.zeros(k.PER_BIT, np.int64),
        )

    def process(self, x: Rows) -> Rows:
        k.listen(x[0], x[2], self._listeners, *self._arrays, _WORDS)
        return x

    def report(self, status: Status) -> None:
        tone, code = self._listeners["tone"].item(), self._listeners["code"].item()
        status["ctcss"] = TONES[tone] if tone >= 0 else None
        status["dcs"] = self._codes[code] if code >= 0 else None


def _low_pass(rate: float) -> np.ndarray:
    """By the bilinear transform. SciPy's design would cost every command a second of importing."""
    w, damping = np.tan(np.pi * _CORNER / rate), 2 * np.sin(np.pi * np.arange(1, _ORDER, 2) / (2 * _ORDER))
    a0 = 1 + damping * w + w * w
    a1, a2 = 2 * (w * w - 1) / a0, (1 - damping * w + w * w) / a0
    return np.asarray(records(k.Section, _ORDER // 2, gain=w * w / a0, a1=a1, a2=a2))
