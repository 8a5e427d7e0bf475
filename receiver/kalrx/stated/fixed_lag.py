"""A fixed-lag smoother: steady gains and an FIR over their innovations, or else the exact recursion."""

from collections.abc import Sequence

import numpy as np

from kalrx.compiled.block import Rows, Tape, empty
from kalrx.compiled.record import records
from kalrx.design.steady import Steady
from kalrx.models.process import Matrix
from kalrx.stated import innovations, kalman
from kalrx.stated.fir import correlate
from kalrx.stated.loop import Loop, SlipWatch
from kalrx.stated.varying import Varying, longest_lag

_NONE = np.zeros(0, np.float32)


class FixedLag:
    """Gives rows of estimate, innovation, further lags and states. Its tally averages over `span` samples."""

    loop: Loop

    def __init__(self, lags: Sequence[int], span: float, watch: SlipWatch | None = None) -> None:
        self._lags, self._reach, self._span, self._watch = lags, max(0, *lags), span, watch
        self._varying: Varying | None = None
        self._tape, self._ahead, self._held, self.count = Tape(), Tape(max(-lags[0], 0)), 0, 0
        self._exact: Rows | None = None
        """What the exact recursion has found for the estimates that wait."""
        self._exact_until, self.fits = 0, True

    def load(
        self,
        steady: Steady,
        scale: float = 1.0,
        unevenness: float = 0.0,
        follows: bool = False,
        states: Matrix | None = None,
    ) -> None:
        """`states` are further readouts. The estimate's own is multiplied by `scale`."""
        gains, *more = every = [steady.gains(lag) for lag in self._lags]
        self._taps = [(each.taps * scale).astype(np.float32) for each in every]
        self._errors = [each.error_variance * scale**2 for each in (gains, *more)]
        if not self.count:
            self.loop, self._varying = Loop(gains, self._span), None
            shortest = max(innovations.SHORTEST, int(min(steady.response / 2, 1e9)))
            self._scales = records(innovations.Scale, 2, size=[shortest, innovations.RATIO])
        self.loop.load(gains, scale)
        self.steady, self.follows, variance = steady, follows, steady.innovation_variance
        self._readouts = np.vstack([steady.system.readout * scale, *([] if states is None else states)])
        self.rows = len(self._lags) + len(self._readouts)
        # The prediction's error is in each innovation as many times as the message is in that sample.
        self.spread = variance + (not follows) * unevenness * (variance - gains.noise)
        self._normaliser = self.spread**-0.5
        self._mends = self._reach <= longest_lag(len(steady.gain), self.rows - 1)
        if self._watch:
            self._watch.load(steady)
        if self._varying:
            self._varying.load(steady, self._readouts, follows)

    @property
    def exact(self) -> bool:
        """Whether the exact recursion is running."""
        return bool(self._varying and self._varying.active)

    def vary(self, covariance: Matrix) -> None:
        """Run the exact recursion from that error of the state."""
        if not self._varying:
            self._varying = Varying(self.loop, self._lags, len(self._readouts))
            self._varying.load(self.steady, self._readouts, self.follows)
        self._varying.begin(covariance)

    def _filter(self, kind: int, x: Rows, mends: bool) -> Rows:
        """The steady filter's readout and innovation, which are zero where the exact recursion runs."""
        if not (mends or self._varying or self._watch):
            self.count += x.shape[1]
            return self.loop.run(kind, x)
        first, second, count = x[0], x[0] if kind == kalman.LINEAR else x[1], x.shape[1]
        if self._exact is not None:
            self._exact = np.concatenate([self._exact, np.zeros((self.rows, count), np.float32)], axis=1)
        parts, at, watch = [], 0, self._watch
        while at < count:
            end = min(at + watch.left, count) if watch else count
            if self._varying and self._varying.active:
                if self._exact is None:
                    self._exact = np.zeros((self.rows, self._held + count), np.float32)
                steps = self._varying.run(kind, first[at:end], second[at:end], self._exact, self._held + at)
                parts.append(np.zeros((2, len(steps)), np.float32))
                self._exact_until = self._held + at + len(steps)
            elif whole := innovations.first_missing(first[at:end], second[at:end]) if mends else end - at:
                parts.append(self.loop.run(kind, x, at, at + whole))
                steps = parts[-1][1]
            else:
                self.vary(self.steady.covariance)
                if watch:
                    watch.hurry()
                continue
            at += len(steps)
            if watch:
                watch.see(steps, self.loop.state, self.exact and not self.follows)
        self.count += count
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def listen(self, kind: int, x: Rows) -> None:
        """Keep the tally, and give nothing."""
        self._filter(kind, x, self._mends)
        self._exact = None

    def run(self, kind: int, x: Rows, gaps: bool = True) -> Rows:
        """Without `gaps`, a missing sample leaves the gains as they are."""
        filtered = self._tape.extend(self._filter(kind, x, gaps and self._mends))
        count, exact = max(filtered.shape[1] - self._reach, 0), self._exact
        out = empty(self.rows, count)
        for row, taps in enumerate(self._taps):
            estimate = out[row + (row > 0)]
            estimate[:] = filtered[0, :count]
            correlate(filtered[1], taps, estimate)
        whitened = _NONE if exact is None else exact[1, :count]
        self.fits = innovations.normalise(filtered[1], self._normaliser, whitened, self._scales, out[1])
        if exact is not None:
            lags = len(self._lags) + 1
            out[0] += exact[0, :count]
            out[2:lags] += exact[2:lags, :count]
            out[lags:] = exact[lags:, :count]
            self._exact_until -= count
            self._exact = exact[:, count:] if self._exact_until > 0 else None
        self._tape.drop(count)
        self._held = filtered.shape[1] - count
        if self._lags[0] < 0:  # A prediction waits for its instant, to go out with that innovation.
            rows = [0, *range(2, self.rows)]
            out[rows] = self._ahead.extend(out[rows])[:, :count]
            self._ahead.drop(count)
        return out

    def errors(self) -> list[float]:
        """Of the latest estimate at each lag."""
        return (
            self._varying.errors() if self._varying and self._varying.active and self.count else self._errors
        )

    def means(self) -> tuple[float, float, float, float]:
        """Of ν², of the evidence and of log S over its steady value, and how many samples they are of."""
        rate, spread, evidence = self.loop.tally.tolist()
        seen, widening = self.count, 0.0
        if self._varying:
            seen, widening = seen - self._varying.missing, self._varying.widening
        weight = 1 - (1 - rate) ** seen + 1e-99
        return spread / weight, evidence / weight, widening / weight, min(seen, 2 / rate)
