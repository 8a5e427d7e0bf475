"""The smoother for a message whose spectrum is learned afresh every few milliseconds."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from math import log10
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kalrx.blind import level, prior, spectral
from kalrx.blind.witness import Witness
from kalrx.compiled import dft
from kalrx.compiled.block import Clock, Status
from kalrx.compiled.frame import AGE, GATE, STRENGTH, Facts, Frame, Framing
from kalrx.compiled.jit import Doubles, Floats, Spectra, copy, f32, kernel, power
from kalrx.compiled.lanes import WIDTH, padded
from kalrx.compiled.linkage import Entry, Port, call, entry, pack, scratch, unpack
from kalrx.compiled.prefetch import prefetch
from kalrx.compiled.record import (
    Bins,
    Cube,
    Records,
    Row,
    Rows,
    fixed,
    records,
)
from kalrx.compiled.stage import Report, Stage, arrays_of, output, report

HOPS = 5
"""Hops of delay: a frame is four, and the next frame is seen before it is estimated."""
Equaliser = Callable[[Doubles], NDArray[Any]]


@cache
def _weights() -> Row:
    return fixed(np.load(Path(__file__).with_name("prior.npy")))


@lru_cache(maxsize=16)
def _cepstrum(size: int) -> Cube:
    """Bases from log₂ of a spectrum to its cepstrum, and from that to the whitening phase in turns."""
    angles = 2 * np.pi / size * np.outer(np.arange(1, min(size // 4, 16) + 1), np.arange(size // 2 + 1))
    forward = np.cos(angles) * 2 * np.log(2) / size
    forward[:, [0, -1]] /= 2
    room = (0, 0), (0, len(angles) % 2), (0, -angles.shape[1] % WIDTH)  # Pairs of rows, of whole vectors
    return fixed(np.pad([forward, np.sin(angles) / (2 * np.pi)], room))


class _Progress:
    frames: int
    unsilent: int


class _Parts(NamedTuple):
    """Entries, and how many bytes past the estimator's table their tables and the frame's lie."""

    framing: int
    framing_table: int
    witness: int
    witness_table: int
    frame_table: int


class _Estimating(NamedTuple):
    parts: _Parts
    progress: Annotated[Records, _Progress]
    summary: Annotated[Records, spectral.Summary]
    level: Annotated[Records, level.Level]
    side: float
    trust: float
    unit: float
    """The power gain of the summary."""
    shows_station: bool
    scales: bool
    transform: dft.Transform
    synthesis: Row
    shape: Bins
    weights: Row
    cepstrum: Cube
    memory: Rows
    work: Rows
    bins: Rows
    held: Bins
    """The frame that is estimated, now that the next has been seen."""
    overlap: Rows


@kernel
def _separate(re: Floats, im: Floats, size: int, side: float, y: Spectra, other: Spectra) -> None:
    """From the transform of I + jQ to those of I and of Q; or, with a `side`, to that sideband's and Q's."""
    re[size], im[size], half = re[0], im[0], f32(0.5)
    own, turned = f32(abs(side) if side else 1), f32(side)
    for k in range(len(y)):
        a, b, c, d = re[k], im[k], re[np.uint64(size - k)], im[np.uint64(size - k)]
        i_re, i_im, q_re, q_im = half * (a + c), half * (b - d), half * (b + d), half * (c - a)
        y[k] = complex(own * i_re - turned * q_im, own * i_im + turned * q_re)
        other[k] = complex(q_re, q_im)


@kernel
def _pair(
    held: Spectra, shape: Spectra, gain: Floats, unit: float, white: Spectra, re: Floats, im: Floats
) -> None:
    """The transform of the message in that `unit`, plus j times the innovations."""
    size = 2 * (len(held) - 1)
    for k in range(len(held)):
        z, scale = held[k] * shape[k], gain[k] * unit
        a, b, c, d = z.real * scale, z.imag * scale, white[k].real, white[k].imag
        re[k], im[k], held[k] = a - d, b + c, complex(a + d, c - b)
    for k in range(1, size // 2):
        re[np.uint64(size - k)], im[np.uint64(size - k)] = held[k].real, held[k].imag
    for k in 0, size // 2:
        re[k], im[k] = f32(0.5) * (re[k] + held[k].real), f32(0.5) * (im[k] + held[k].imag)


@kernel
def _overlap_add(frame: Floats, window: Floats, gain: float, held: Floats, done: Floats) -> None:
    """Add a frame to what `held` has of the three before it."""
    hop = len(window) // 4
    for k in range(len(done)):
        done[k] = held[k] + frame[k] * window[k] * gain
    for at in range(hop, 4 * hop, hop):
        part, shape, old, new = frame[at:], window[at:], held[at:], held[at - hop :]
        for k in range(hop):
            new[k] = old[k] + part[k] * shape[k] * gain


@kernel
def _keep(y: Spectra, held: Spectra) -> None:
    for k in range(len(held)):
        held[k] = y[k]


@kernel
def _describe(summary: spectral.Summary, shown: bool, beside: Floats, out: Floats, at: int, end: int) -> None:
    """Gate a hop's estimates, and write the station's age and strength."""
    estimate, ages, strengths = out[0, at:end], out[2, at:end], out[3, at:end]
    if shown:
        gate = beside[GATE]
        for k in range(len(estimate)):
            estimate[k] *= gate[k]
        copy(beside[AGE], 0, ages)
        copy(beside[STRENGTH], 0, strengths)
    else:
        age, strength = np.inf if summary.hang else -np.inf, summary.total / (summary.floor + 1e-60) - 1
        for k in range(len(ages)):
            ages[k], strengths[k] = age, min(max(strength, 0.0), 1e30)


@entry
def _step(table: int, port: Port) -> None:
    s = unpack(_Estimating, table, port.arena)
    port.frame = table + s.parts.frame_table
    frame, progress, summary, seen = (
        unpack(Frame, port.frame, port.arena),
        s.progress[0],
        s.summary[0],
        report(port),
    )
    facts, size, count, work, bins, held = (
        frame.facts[0],
        len(frame.window),
        frame.noise.shape[1],
        s.work,
        s.bins,
        s.held,
    )
    re, im, y, other, hop, done = (
        frame.arms[0],
        frame.arms[1],
        frame.spectra[0],
        frame.spectra[1],
        size // 4,
        0,
    )
    frames = max(port.count // hop - 4, 0)
    out, port.used = output(port, 4, max(frames - max(4 - progress.frames, 0), 0) * hop), frames * hop
    for row in range(prior.FEATURES if frames else 0):  # What other stages left there may be slow to sum.
        for k in range(count, work.shape[1]):
            work[row, k] = 0
    for number in range(frames):
        facts.at = (number + 1) * hop
        call(s.parts.framing, table + s.parts.framing_table, port)
        prefetch(port)
        dft.forward(s.transform, re, im, re, im)
        _separate(re, im, size, s.side, y, other)
        progress.unsilent = progress.unsilent + 1 if power(y[1]) + power(y[2]) + power(other[1]) > 0 else 0
        facts.age = max(progress.unsilent - 1, 0)
        prefetch(port)
        call(s.parts.witness, table + s.parts.witness_table, port)

        prefetch(port)
        prior.describe(y, frame.noise[0], progress.frames, s.memory, work)
        prefetch(port)
        prior.infer(s.weights, work)
        prefetch(port)
        spectral.weigh(held, work, count, s.trust, bins, summary)
        summary.evidence = 0.0 if s.shows_station else spectral.evidence(y, frame.noise[1], bins)
        prefetch(port)
        spectral.whiten(held, count, s.cepstrum, bins, other)
        scale = (
            level.scale(s.level[0], facts, summary.power / s.unit, summary.error / s.unit)
            if s.scales
            else 1.0
        )
        spectral.conclude(summary, scale)

        # One transform serves both, so the message is brought to the innovations' size.
        unit = np.sqrt(summary.power)
        _pair(held, s.shape, bins[spectral.GAIN], f32(1 / max(unit, 1e-22)), other, re, im)
        prefetch(port)
        dft.forward(s.transform, im, re, im, re)
        end = done + hop * (progress.frames >= 4)
        prefetch(port)
        _overlap_add(re, s.synthesis, f32(scale * unit), s.overlap[0], out[0, done:end])
        _overlap_add(im, s.synthesis, f32(1), s.overlap[1], out[1, done:end])
        prefetch(port)
        _describe(summary, s.shows_station, frame.beside, out, done, end)
        copy(frame.noise[0], 0, bins[spectral.NOISE, :count])
        _keep(y, held)
        progress.frames, done = progress.frames + 1, end
    seen.error_variance = summary.mean_error
    seen.snr = summary.mean_total / summary.mean_floor - 1 if summary.mean_floor > 1e-60 else 0.0


class Estimator(Stage):
    """Arms, and what their `framing` needs, to estimate, innovation, and a station's age and strength.

    In each frame the estimate is S / (S + N) times the observation: the Wiener smoother of a message that
    is stationary for that long. `equaliser` then brings it to the message's units.
    """

    entry = _step

    def __init__(
        self,
        clock: Clock,
        hop: int,
        band: tuple[float, float],
        witness: Witness,
        equaliser: Equaliser,
        trust: float,
        framing: Framing,
    ) -> None:
        size, rate = 4 * hop, float(clock.rate)
        self.clock, self.delay, self._spacing = clock, (HOPS * hop - 1) / rate, rate / size
        self.lead, self.keeps, self._framing, self._witness = size, HOPS * hop, framing, witness
        window = np.sin(np.pi * (np.arange(size) + 0.5) / size) / np.sqrt(size / 2)

        # A tone at the band's edge spreads over two bins either side, and keeps them.
        bins, (low, high) = np.arange(size // 2 + 1), np.array(band) * size / rate
        mask = np.clip(np.minimum(bins - low, high - bins) + 2.5, 0, 1)
        count, shape = min(max(int(high + 3.5), 6), len(bins)), mask * equaliser(bins * rate / size)
        framing.prepare(rate, hop)
        witness.prepare(bins * rate / size, int(low), count)
        rows = np.zeros((8, padded(len(bins))), np.float32)
        rows[spectral.NOISE] = 1e-30
        rows[spectral.WEIGHT, bins] = abs(shape) ** 2 * np.where(bins % (size // 2), 2, 1) / size
        # The evidence in noise has a mean and a spread; and the fewer the bins, the less sure the noise.
        threshold = 0.06 * mask.sum() + mask.sum() ** 0.5 + 2 + 64 / mask.sum()
        self._frame = Frame(
            records(Facts),
            fixed(window),
            scratch(2, size + WIDTH),
            scratch(2, len(bins)),
            scratch(2, count),
            scratch(3, hop),
        )
        self.state = _Estimating(
            parts=_Parts(0, 0, 0, 0, 0),
            progress=records(_Progress),
            summary=records(spectral.Summary, threshold=threshold),
            level=records(level.Level),
            side=float(witness.side),
            trust=float(trust),
            unit=float(abs(shape).max()) ** 2,
            shows_station=framing.shows_station,
            scales=framing.scales,
            transform=dft.transform(size),
            synthesis=fixed(window / 4),
            shape=fixed(shape, np.complex64),
            weights=_weights(),
            cepstrum=_cepstrum(size),
            memory=prior.new_memory(count),
            work=scratch(prior.ROWS, padded(count)),
            bins=rows,
            held=np.zeros(len(bins), np.complex64),
            overlap=np.zeros((2, size), np.float32),
        )

    def rows(self, given: int) -> int:
        return 4

    def entries(self) -> list[Entry]:
        return [self.entry, self._framing.entry, self._witness.entry]

    def pack(self, words: list[int]) -> int:
        used, tables = pack(self.state, words), []
        for state in self._framing.state, self._witness.state, self._frame:
            tables.append(8 * len(words))
            used = pack(state, words, used)
        parts = _Parts(self._framing.entry.address, tables[0], self._witness.entry.address, *tables[1:])
        words[: len(parts)] = parts
        return used

    def arrays(self) -> Iterator[Any]:
        return arrays_of((self.state, self._framing.state, self._witness.state, self._frame))

    def tell(self, seen: Report, status: Status) -> None:
        status["error_variance"], status["snr_db"] = (
            seen.error_variance,
            10 * log10(min(max(seen.snr, 1e-3), 1e15)),
        )
        self._witness.tell(seen, status)
        self._framing.tell(seen, status)

    def describe(self) -> dict[str, Any]:
        gains = self.state.bins[spectral.GAIN, : self._frame.noise.shape[1]]
        return {"kind": "learned", "bin_width": self._spacing, "gains": gains.tolist()}
