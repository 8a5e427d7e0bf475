"""How many samples a radio has lost: by its time stamps if they have proved sound, or else by our clock."""

_SLACK_SECONDS = 1e-4
"""By so much a sound stamp may be out."""
_PROOF_SECONDS = 0.1
"""Of stamps that follow on exactly. Some stand still, and SoapyRTLSDR 0.3.3's run at twice the speed."""


class Losses:
    def __init__(self, sample_rate: float, now: float) -> None:
        self._rate = sample_rate
        self._due = now
        """Our time by which the samples so far had been taken."""
        self._stamp: float | None = None
        """The radio's own time for the next sample."""
        self._proof, self._unsound = 0.0, False

    def before(self, count: int, now: float, stamp: float | None, overflowed: bool) -> int:
        """Those lost before `count` samples that came at `now`, and that the radio has stamped so."""
        seconds, lost = count / self._rate, 0.0
        late = now - self._due - seconds
        leap = None if stamp is None or self._stamp is None else stamp - self._stamp
        believed = self._proof >= _PROOF_SECONDS and not self._unsound
        if leap is not None and believed and _SLACK_SECONDS < leap < late + _PROOF_SECONDS:
            lost = leap  # A LimeSDR's reads show no other sign of a loss.
        elif overflowed:
            lost = max(late, 1 / self._rate)
        elif leap is not None:
            self._proof += seconds
            self._unsound |= abs(leap) > _SLACK_SECONDS
        self._stamp = None if stamp is None else stamp + seconds
        # A radio's clock may be a little slow, which must not add up to a debt.
        self._due = min(self._due + lost + 1.001 * seconds, now)
        return round(lost * self._rate)
