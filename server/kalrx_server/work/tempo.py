"""Whether a live source's samples come at the rate that its stream states."""

from collections import deque

_READINGS = 21
_LEAST_SECONDS = 2.5
_TOLERANCE = 0.01
_JITTER_SECONDS = 0.3
"""How unevenly a network may deliver samples that were taken at the right rate."""


class Tempo:
    """Measures from one arrival to another, so the size of the source's blocks does not matter."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, int]] = deque(maxlen=_READINGS)
        self.rate: float | None = None
        self.warning: str | None = None

    def restart(self) -> None:
        self._readings.clear()
        self.rate = self.warning = None

    def note(self, arrived: float, count: int, stated: float) -> None:
        """About once a second: when samples last came, and how many there had been by then."""
        self._readings.append((arrived, count))
        began, before = self._readings[0]
        if (span := arrived - began) < _LEAST_SECONDS:
            return
        self.rate = rate = round((count - before) / span, 1)
        # Once given, a warning stands until the rate is well within bounds.
        bound = (_TOLERANCE + _JITTER_SECONDS / span) / (2 if self.warning else 1)
        self.warning = None
        if abs(rate / stated - 1) > bound:
            self.warning = (
                f"samples come at {float(f'{rate:.3g}'):,.10g} S/s, but sample_rate is {stated:,.10g}: the "
                f"source has another rate or format{', or loses samples' if rate < stated else ''}"
            )
