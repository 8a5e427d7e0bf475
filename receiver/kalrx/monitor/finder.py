"""From a cell that stands over the background to a signal: where, since when, and whether it counts."""

from typing import NamedTuple

import numpy as np

from kalrx.monitor import ghosts
from kalrx.monitor.background import Background, Mask
from kalrx.monitor.broadcast import Broadcasts
from kalrx.monitor.kinds import Channel, Found, Verdict
from kalrx.monitor.past import BEHIND, NARROW, TICK, Past
from kalrx.monitor.track import Track
from kalrx.monitor.view import Run, View, leap

_SHORTEST = 8
"""Frames. Anything shorter is a click."""
_LINE = 8
"""Cells. What is known to be broader is a hump, and not a spur."""
_FAINTEST, _CLEAR = 150, 18
"""A signal with no carrier needs this much in all, and in its peaks, of one cell's noise in one frame.

Noise on a faint spur comes and goes like a voice, but has no such peaks.
"""


class _Signal(NamedTuple):
    verdict: Verdict
    frames: Run
    cells: slice


class Finder:
    def __init__(self, past: Past, background: Background) -> None:
        self._past, self._background = past, background
        self.broadcasts = Broadcasts(past, background)
        self._quiet = np.zeros(past.cells, int)
        """The frame until which each cell has been explained away."""
        self.told = np.zeros(past.cells, int)
        """The frame until which each cell was part of a transmission that has ended."""

    def seed(self, now: int, end: int, free: Mask) -> int | None:
        """The strongest of the free cells that nothing has explained."""
        cells = np.flatnonzero(free & (self._quiet <= now))
        if not len(cells):
            return None
        level = self._background.level(now)[cells]
        if now + TICK < end:  # A station that keys late in this tick is only a click in it.
            level = level + self._background.level(now + TICK)[cells]
        return int(cells[level.argmax()])

    def find(self, now: int, end: int, taken: Mask, seed: int, tracks: list[Track]) -> Found | None:
        """The signal that a cell belongs to, if it is a transmission. Frames up to `end` are known."""
        view = View(self._past, self._background, now, end, seed, taken, self.told)
        self._quiet[view.about(seed, 2)] = now + TICK
        line = view.bursts(view.about(seed, 1), 1e-3)
        if not line or line[0][0] >= now + 2 * TICK:
            return None
        cells = view.extent(line[0], view.about(seed, 1))
        wide = view.about(seed, 10, cells)
        strong = view.excess(line[0], cells).mean(axis=0).sum() > 2 * view.usual(wide).sum()
        bursts = (view.bursts(wide, 3e-3) if strong else []) or line
        if sum(b - a for a, b in bursts) < _SHORTEST or bursts[0][0] >= now + 2 * TICK:
            self._quiet[cells] = now + TICK
            return None

        if bursts[0][0] == view.first and self._is_overlaid_spur(view, bursts[0], seed):
            return None
        signal = self._with_carrier(view, bursts[0], seed)
        known = signal and signal.verdict.mode != "unknown"
        if not known and bursts[0][0] == view.first and self._background.learn_hump(now, end, wide):
            self._quiet[view.about(seed, 2)] = now
            return None
        if not signal or (not known and len(bursts) > 1) or bursts[0][1] - bursts[0][0] < 3 * TICK:
            signal = self._without_carrier(view, line, bursts, seed, signal)
        verdict, frames, cells = signal
        self._quiet[cells] = now + TICK
        if frames[0] >= now + 2 * TICK:  # Morse that has yet to begin, beside something else.
            return None
        angular = verdict.steady and verdict.mode != "am"
        if angular and (found := self.broadcasts.quiet(verdict.carrier, now, frames[0] + 1, frames[1])):
            return found
        if (
            self._is_old_line(view, signal)
            or self._is_spur(view, signal)
            or self._is_ghost(view, signal, tracks)
        ):
            return None
        power = float(view.excess(frames, cells).mean(axis=0).sum())
        made = ghosts.is_product(self._past, frames, verdict, power, tracks)
        return Found(verdict, frames[0], self._noise(view, frames, cells), made)

    def _is_overlaid_spur(self, view: View, burst: Run, seed: int) -> bool:
        """Whether it is a spur, on which a station will key before the look-ahead ends."""
        power = view.excess(burst, view.about(seed, 16)).sum(axis=1)
        rises = np.flatnonzero(power > 2 * np.median(power[: _SHORTEST + 4]))
        if not len(rises) or rises[0] < _SHORTEST + 4:
            return False
        signal = self._with_carrier(view, (burst[0], burst[0] + int(rises[0])), seed)
        return bool(signal and signal.verdict.bare and self._is_spur(view, signal))

    def _with_carrier(self, view: View, burst: Run, seed: int) -> _Signal | None:
        """AM, FM or a bare carrier, if the first burst is one of those."""
        if burst[1] - burst[0] < _SHORTEST + 2:
            return None
        past, steady = self._past, self._background.steady
        cells, frames = view.extent(burst, view.about(seed, 1)), (burst[0] + 2, burst[1] - 2)
        power = view.excess(burst, cells).sum(axis=1)
        if len(power) < 4 * TICK and min(power[2], power[-3]) < 0.3 * np.median(power):
            return None  # A transmitter is keyed, and a syllable swells.
        if step := leap(power, self._background.expected(*burst, cells).sum(axis=1), _SHORTEST + 2):
            burst = burst[0], burst[0] + step
            cells, frames = view.extent(burst, view.about(seed, 1)), (burst[0] + 2, burst[1] - 2)
        low, high = past.edges(cells)
        near = past.span(low - 3000, high + 3000)
        if steady[near].any():  # What was taken for a spur may be a station that has begun to speak.
            channel, centre = self._channel(view, frames, cells, spurs=True)
            spur = past.hertz(near.start + int(steady[near].argmax()) + 1) - centre
            line = channel.line(spur - 500, spur + 500)
            half = min(max(high - centre - line, line + centre - low), 12e3)
            verdict = channel.carried(line - half, line + half)
            speaks = (
                verdict and verdict.mode != "unknown" and channel.mostly_carried(line - half, line + half)
            )
            if verdict and speaks and abs(channel.middle(line - half, line + half) - line) < 15:
                own = past.span(centre + line - 600, centre + line + 600)
                if past.levels(*frames, own).mean(axis=0).max() < 2 * steady[own].max():
                    steady[own] = 0
                    return _Signal(verdict.moved(centre), burst, cells)
        channel, centre = self._channel(view, frames, cells)
        verdict = channel.carried(low - centre, high - centre)
        if not verdict and burst[1] - burst[0] >= 8 * TICK:
            verdict = channel.mostly_carried(low - centre, high - centre)
        if verdict and burst[0] > TICK and steady[near].any():
            # If the line was there before, one moment of static or a step of gain must not make it a station.
            earlier = past.levels(burst[0] - TICK, burst[0] - 2, near).mean(axis=0).max()
            there = earlier > 0.05 * past.levels(*frames, near).mean(axis=0).max()
            if there and not channel.mostly_carried(low - centre, high - centre):
                verdict = verdict._replace(mode="unknown")
        return _Signal(verdict.moved(centre), burst, cells) if verdict else None

    def _without_carrier(
        self, view: View, line: list[Run], bursts: list[Run], seed: int, carried: _Signal | None
    ) -> _Signal:
        """Morse or a voice, which need all that there is. One dash or syllable can pass for `carried`."""
        past, frames = self._past, (min(bursts[0][0], line[0][0]), max(bursts[-1][1], line[-1][1]))
        cells = view.extent(frames, view.about(seed, 10))
        channel, centre = self._channel(view, frames, cells)
        if not carried or len(bursts) > 1:
            morse = channel.keyed(past.hertz(seed - 1) - centre, past.hertz(seed + 1) - centre)
            if morse:
                own = past.span(centre + morse.carrier - 50, centre + morse.carrier + 50)
                marks = view.bursts(own, 0.02) or line
                return _Signal(morse.moved(centre), (marks[0][0], marks[-1][1]), view.about(seed, 1))
        if carried and (len(bursts) == 1 or bursts[1][0] - bursts[0][1] >= 2 * TICK):
            return carried
        cells = view.voice(frames, cells)
        low, high = past.edges(cells)
        voice = channel.spoken(low - centre, high - centre)
        if carried and voice.mode == "unknown" and (carried.verdict.mode != "unknown" or voice.steady):
            return carried
        if voice.mode == "unknown":
            own = past.span(centre + voice.low, centre + voice.high)
            cells = slice(max(own.start, view.cells.start), min(own.stop, view.cells.stop))
        return _Signal(voice.moved(centre), (bursts[0][0], bursts[-1][1]), cells)

    def _noise(self, view: View, frames: Run, cells: slice) -> float:
        broad = cells.stop - cells.start >= 8
        levels = view.usual(cells) if broad else self._background.floor(*frames, cells)
        return float(np.median(levels)) / self._past.width

    def _channel(self, view: View, frames: Run, cells: slice, spurs: bool = False) -> tuple[Channel, float]:
        """The samples about those cells, and their centre in Hz. Other stations and spurs are left out."""
        past, steady = self._past, self._background.steady
        centre, muted = past.centre(sum(past.edges(cells)) / 2), view.taken.copy()
        peak = cells.start + int(steady[cells].argmax())
        within = not spurs and steady[peak] > max(0.01 * view.excess(frames, cells).mean(axis=0).sum(), 0)
        if not spurs and steady[view.cells].any():
            level = past.levels(*frames, view.cells).mean(axis=0)
            muted[view.cells] |= (steady[view.cells] > 0.3 * level) & (level > 0.1 * steady[view.cells])
        before = max(view.now - BEHIND, 0), frames[0] - 4
        within = within and before[1] - before[0] >= TICK
        if within:  # Its cells are the station's too, so only its line can go.
            muted[max(peak - 1, 0) : peak + 4] = view.taken[max(peak - 1, 0) : peak + 4]
        rate, noise = NARROW * past.spacing, self._noise(view, frames, cells)
        z = past.cut(frames[0], min(frames[1], past.count - 1), centre, NARROW, muted)
        if within:
            at = past.hertz(peak + 1) - centre * past.spacing
            line = Channel(past.cut(*before, centre, NARROW), rate, noise).line(at - 500, at + 500)
            z = Channel.notched(z, line / rate, round(0.2 * rate))
        return Channel(z, rate, noise), centre * past.spacing

    def _is_spur(self, view: View, signal: _Signal) -> bool:
        """What says nothing, and was not seen to be keyed, joins the background."""
        past, background, (verdict, (first, end), cells) = self._past, self._background, signal
        steady, excess = background.steady[cells], view.excess((first, end), cells)
        mean = excess.mean(axis=0)
        line, keyed, lifted = view.about(cells.start + int(mean.argmax()), 1), False, False
        spans = (max(first - 6, 0), first - 1), (first + 1, min(first + 6, end))
        if all(a < b for a, b in spans):
            before, after = (float(past.levels(*each, line).mean()) for each in spans)
            noise, risen = (float(background.floor(*each, line).mean()) for each in spans)
            lifted = (
                risen > 2 * noise and after * noise < 4 * before * risen
            )  # By the radio's gain, or static.
            lasting = (
                float(np.median(past.levels(first, end, line).mean(axis=1))) if verdict.steady else after
            )
            hump = background.steady[line].mean() if np.count_nonzero(steady) > _LINE else 0
            keyed = risen < 100 * noise and before - noise - hump < 0.05 * min(after, lasting)
        if verdict.mode != "unknown" or not (verdict.steady or np.median(steady) > 0):
            return lifted
        sharp = first > view.first and excess[:5].sum(axis=1).max() > 0.25 * mean.sum()
        if keyed and sharp and not lifted and mean.max() > 6 * view.usual(cells).max():
            return False
        if verdict.steady:
            background.learn(cells, np.minimum(mean, 2 * np.median(excess, axis=0)).clip(0) + steady)
        return True

    def _is_old_line(self, view: View, signal: _Signal) -> bool:
        """Whether it is only a spur that static or a step of gain has disturbed."""
        past, background, (verdict, (first, end), cells) = self._past, self._background, signal
        earliest = max(view.now - BEHIND + TICK, 0)
        if (
            verdict.mode in ("am", "fm", "cw")
            or first - earliest < TICK
            or not background.steady[cells].any()
        ):
            return False
        near = view.about(cells.start, 2, cells)
        before, during = (
            past.levels(*each, near) / background.floor(*each, near)
            for each in ((earliest, first), (first, end))
        )
        peak = int(np.median(before, axis=0).argmax())
        line = slice(max(peak - 2, 0), peak + 3)
        if np.quantile(during[:, line].sum(axis=1), 0.8) > 2 * np.median(before[:, line].sum(axis=1)):
            return False
        during[:, line] = 0
        if np.count_nonzero(during.max(axis=1) > _CLEAR / 3) >= 4:
            return False
        own = view.about(near.start + peak, 1)
        background.learn(own, np.median(past.levels(first, end, own), axis=0))
        return True

    def _is_ghost(self, view: View, signal: _Signal, tracks: list[Track]) -> bool:
        verdict, frames, cells = signal
        excess = view.excess(frames, cells)
        power = float(excess.mean(axis=0).sum())
        peak = self._past.hertz(cells.start + int(excess.mean(axis=0).argmax()))
        shares = excess / view.usual(cells)
        if not verdict.steady and (shares.sum() < _FAINTEST or np.sum(shares.max(axis=1) > _CLEAR) < 4):
            return True
        folded = peak - np.sign(peak) * self._past.size * self._past.spacing  # Past the band's other edge.
        if verdict.mode not in ("am", "fm") and (
            any(each.verdict.low - 2e3 < folded < each.verdict.high + 2e3 for each in tracks)
            or any(ghosts.is_sideband(verdict, peak, power, each) for each in tracks)
            or ghosts.is_splatter(self._past, self._background, frames, cells, verdict)
        ):
            self._quiet[cells] = view.now + 2 * TICK
            return True
        return False
