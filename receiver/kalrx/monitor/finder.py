"""From a cell that stands over the background to a signal: where, since when, and whether it counts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.monitor.background import Background, threshold
from kalrx.monitor.kinds import Channel, Verdict
from kalrx.monitor.past import CELL, TICK, Levels, Past

NARROW, WIDE = 1024, 12_288
"""Bins in a voice channel's cut, and in broadcast FM's: about 32 and 384 kS/s."""
_REACH = 48
"""Cells either side of a signal's peak that can be its own."""
_SHORTEST = 8
"""Frames. Anything shorter is a click."""
_SPLATTER = 30e3
"""Hz from a strong station within which a weak signal is suspect."""


class Found(NamedTuple):
    verdict: Verdict
    first: int
    """The frame in which it began."""
    noise: float
    """Power in each Hz."""


def runs(on: NDArray[Any], bridged: int = 2, least: int = 3) -> list[tuple[int, int]]:
    """Where `on` holds for at least `least` frames, over gaps of at most `bridged`."""
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False)).tolist()
    found: list[tuple[int, int]] = []
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        if found and first - found[-1][1] <= bridged:
            first = found.pop()[0]
        found.append((first, end))
    return [(first, end) for first, end in found if end - first >= least]


def _extent(excess: Levels, floor: Levels, peak: int) -> slice:
    """The cells about `peak` up to a gap, or to a valley with another station beyond it."""
    ends = []
    for step in -1, 1:
        last, least, valley = peak, excess[peak], peak
        for at in range(peak + step, -1 if step < 0 else len(excess), step):
            if abs(at - last) > 5:
                break
            if abs(at - peak) > 12 and excess[at] > 20 * max(least, floor[at]):
                last = valley if abs(valley - peak) < abs(last - peak) else last
                break
            if excess[at] < least:
                least, valley = excess[at], at
            if excess[at] > max(0.6 * floor[at], 1e-4 * excess[peak]):
                last = at
        ends.append(last)
    return slice(ends[0], ends[1] + 1)


class Finder:
    def __init__(self, past: Past, background: Background, side: int) -> None:
        self._past, self._background, self._side = past, background, side
        self._quiet = np.zeros(past.cells, int)
        """The frame until which each cell has been explained away."""
        self._plain = np.zeros(past.cells, int)
        """The same for a hump in the floor."""
        self.told = np.zeros(past.cells, int)
        """The frame until which each cell was part of a transmission that has ended."""

    def seed(self, now: int, end: int, free: NDArray[Any]) -> int | None:
        """The strongest of the free cells that nothing has explained."""
        cells = np.flatnonzero(free & (self._quiet <= now))
        if not len(cells):
            return None
        level = self._background.level(now)[cells]
        if now + TICK < end:  # A station that keys late in this tick is only a click in it.
            level = level + self._background.level(now + TICK)[cells]
        return int(cells[level.argmax()])

    def _channel(self, first: int, end: int, at: float, size: int, noise: float, muted: Any) -> Any:
        past = self._past
        centre = past.centre(at)
        z = past.cut(first, min(end, past.count - 1), centre, size, muted)
        return Channel(z, size * past.spacing, noise), centre * past.spacing

    def wide(self, now: int, end: int, taken: NDArray[Any], hump: slice) -> Found | None:
        """Broadcast FM, if that is what makes the hump."""
        past, level = self._past, self._background.level(now)[hump]
        level = level * ~taken[hump] * (self._plain[hump] <= now) * (self.told[hump] < now)
        if np.count_nonzero(level) * past.width < 30e3 or end - now < 3 * TICK:
            return None
        width = min(round(60e3 / past.width), len(level))
        at = past.hertz(hump.start + int(np.convolve(level, np.ones(width), "valid").argmax()) + width / 2)
        cells, back = past.span(at - 100e3, at + 100e3), max(now - 2 * TICK, 0)
        self._plain[cells] = now + TICK
        power = past.levels(back, now + 3 * TICK, cells).sum(axis=1)
        noise = float(self._background.floor(now, now + 1, cells).min()) / past.width
        channel, centre = self._channel(now + TICK, now + 3 * TICK, at, WIDE, noise, None)
        if not (verdict := channel.broadcast(-100e3, 100e3)):
            self._plain[cells] = now + 8 * TICK
            return None
        return Found(verdict.moved(centre), back + int(np.argmax(power > 0.25 * power[-TICK:].mean())), noise)

    def narrow(self, now: int, end: int, taken: NDArray[Any], seed: int) -> Found | None:
        """The signal that a cell belongs to, if it is a transmission. Frames up to `end` are known."""
        past, background = self._past, self._background
        back, around = (
            max(now - 2 * TICK, 0),
            slice(max(seed - _REACH, 0), min(seed + _REACH + 1, past.cells)),
        )
        expected = background.expected(back, end, around)
        excess = (past.levels(back, end, around) - expected) * ~taken[around]
        excess *= np.arange(back, end)[:, None] >= self.told[around]
        self._quiet[max(seed - 2, 0) : seed + 3] = now + TICK

        def bursts(cells: slice, depth: float) -> list[tuple[int, int]]:
            power, noise = excess[:, cells].sum(axis=1), expected[:, cells].sum(axis=1)
            least = depth * power[now - back : now - back + 3 * TICK].max()
            on = power > np.maximum((threshold(cells.stop - cells.start) - 1) * noise, least)
            return [each for each in runs(on) if each[1] > now - back]

        at = seed - around.start
        heard = bursts(slice(max(at - 1, 0), at + 2), 1e-3)
        if not heard or heard[0][0] >= now - back + 2 * TICK:
            return None
        # The first burst says where a carrier is; a voice needs all that there is.
        floor = expected.mean(axis=0)
        early = excess[heard[0][0] : heard[0][1]].mean(axis=0)
        whole = _extent(early, floor * max(1, 6 / (heard[0][1] - heard[0][0]) ** 0.5), at)
        wide = slice(max(min(whole.start, at - 10), 0), max(whole.stop, at + 11))
        strong = early[whole].sum() > 2 * floor[wide].sum()
        heard = (bursts(wide, 3e-3) if strong else []) or heard
        (first, stop), last = heard[0], heard[-1][1]
        if sum(b - a for a, b in heard) < _SHORTEST or first >= now - back + 2 * TICK:
            self._quiet[around][whole] = now + TICK
            return None
        noise = float(np.median(background.floor(back + first, back + last, around)[:, whole])) / past.width

        verdict, mean = None, excess[first:stop].mean(axis=0)
        cells = _extent(mean, floor, at)
        if stop - first >= _SHORTEST + 2:
            verdict = self._carried(back + first + 2, back + stop - 2, around, cells, noise, taken)
        if not verdict or (verdict.mode == "unknown" and len(heard) > 1) or stop - first < 3 * TICK:
            over = excess[first:last].mean(axis=0)
            near = slice(max(at - 10, 0), at + 11)
            span = _extent(over, floor, near.start + int(over[near].argmax()))
            channel, centre = self._channel(
                back + first, back + last, past.hertz(seed), NARROW, noise, taken | self._spurs(now)
            )
            low, high = (each - centre for each in self._edges(around, span))
            other = channel.keyed(past.hertz(seed - 1) - centre, past.hertz(seed + 1) - centre)
            if not other and (not verdict or (len(heard) > 1 and heard[1][0] - stop < 2 * TICK)):
                other = channel.spoken(low, high, self._side)
            if other and not (verdict and other.mode == "unknown"):
                verdict, mean, stop = other.moved(centre), over, last
                cells = slice(max(at - 1, 0), at + 2) if other.mode == "cw" else span
        assert verdict
        own = slice(around.start + cells.start, min(around.start + cells.stop, past.cells))
        self._quiet[own] = now + TICK

        if self._is_image(back, back + stop, own):
            return None
        if verdict.mode == "unknown" and verdict.steady:
            before = excess[: max(first - 1, 0), wide].sum(axis=1)
            keyed = len(before) and before[-4:].mean() < 0.1 * mean[cells].sum()
            if not keyed or mean[cells].max() < 6 * floor[cells].max():
                background.learn(own, np.maximum(mean[cells], 0) + background.steady[own])
                return None
        if not (verdict.steady and verdict.mode != "unknown") and self._is_splatter(
            back + first, back + stop, own, verdict
        ):
            self._quiet[own] = max(back + heard[0][1], now + TICK) if len(heard) > 1 else now + 2 * TICK
            return None
        if not verdict.steady and (mean[cells] / floor[cells]).sum() * (stop - first) < 150:
            return None
        return Found(verdict, back + first, noise)

    def _edges(self, around: slice, cells: slice) -> tuple[float, float]:
        hertz = self._past.hertz
        return hertz(around.start + cells.start - 0.5), hertz(around.start + cells.stop - 0.5)

    def _spurs(self, frame: int) -> NDArray[Any]:
        """The cells in which a spur is most of what there is."""
        level = self._background.level(frame)
        return (self._background.steady > 0.3 * level) & (level > 0.1 * self._background.steady)

    def _carried(
        self, first: int, end: int, around: slice, cells: slice, noise: float, taken: NDArray[Any]
    ) -> Verdict | None:
        past, steady = self._past, self._background.steady
        low, high = self._edges(around, cells)
        middle, near = (low + high) / 2, past.span(low - 3000, high + 3000)
        if steady[near].any():  # What was taken for a spur may be a station that has begun to speak.
            channel, centre = self._channel(first, end, middle, NARROW, noise, taken)
            spur = past.hertz(near.start + int(steady[near].argmax()) + 1) - centre
            line = channel.line(spur - 500, spur + 500)
            half = min(max(high - centre - line, line + centre - low), 12e3)
            verdict = channel.carried(line - half, line + half)
            if (
                verdict
                and verdict.mode != "unknown"
                and abs(channel.middle(line - half, line + half) - line) < 15
            ):
                steady[past.span(centre + line - 600, centre + line + 600)] = 0
                return verdict.moved(centre)
        channel, centre = self._channel(first, end, middle, NARROW, noise, taken | self._spurs(first))
        verdict = channel.carried(low - centre, high - centre)
        return verdict.moved(centre) if verdict else None

    def _is_image(self, first: int, end: int, cells: slice) -> bool:
        """An image is the conjugate of what is at minus its frequency, and much weaker."""
        past = self._past
        low, high = max(CELL * cells.start, 1), CELL * cells.stop
        own = past.bins(first, end, slice(low, high)).astype(complex)
        other = past.bins(first, end, slice(past.size - high + 1, past.size - low + 1))[:, ::-1].astype(
            complex
        )
        ours, theirs = np.vdot(own, own).real, np.vdot(other, other).real
        shared = abs(np.sum(own * other)) ** 2
        if theirs < 25 * ours or shared < 0.4 * ours * theirs:
            return False
        self._background.image[max(cells.start - _REACH, 0) : cells.stop + _REACH] = shared / theirs**2
        return True

    def _is_splatter(self, first: int, end: int, cells: slice, verdict: Verdict) -> bool:
        """Splatter comes and goes with what is on the far side of a strong neighbour, or between the two."""
        past = self._past
        around = past.span(verdict.low - _SPLATTER, verdict.high + _SPLATTER)
        levels = past.levels(first, end, around).astype(float)
        low, high = cells.start - around.start, cells.stop - around.start
        own = levels[:, low:high].sum(axis=1)
        others = own @ levels / own.sum() - self._background.steady[around]
        others[low:high] = 0
        peak = int(others.argmax())
        if others[peak] < 10 * own @ own / own.sum():
            return False
        if verdict.mode == "unknown" and not verdict.bare:
            return True
        far = slice(max(2 * peak - high + 1, 0), max(2 * peak - low + 1, 0))
        between = slice(high, (high + peak) // 2 + 1) if peak >= high else slice((low + peak) // 2, low)
        return any(_alike(own, levels[:, each].sum(axis=1)) for each in (far, between, slice(peak, peak + 1)))


def _alike(a: NDArray[Any], b: NDArray[Any]) -> bool:
    a, b = np.sqrt(a) - np.sqrt(a).mean(), np.sqrt(b) - np.sqrt(b).mean()
    return bool(a @ b > 0.7 * ((a @ a) * (b @ b)) ** 0.5)
