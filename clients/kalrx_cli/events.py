"""When a signal is present in a recording, for `kalrx detect`. Each event is told as soon as it ends."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from kalrx import limits
from kalrx.errors import KalrxError
from kalrx.io import Recording, open_recording
from kalrx.io.samples import Samples
from kalrx_cli.terminal import printable

if TYPE_CHECKING:
    from kalrx.theory import Detector

_SURE = 20.0


@dataclass
class Event:
    """From sample `start` to before `end`. `ratio` is the largest log-likelihood ratio in it."""

    start: int
    end: int
    model: int
    ratio: float


def read_known(name: str, rate: float) -> Samples:
    """Its samples are taken to be at the recording's rate."""
    with open_recording(name, sample_rate=rate) as recording:
        return recording.read(limits.MAX_WINDOW + 1)


def random(
    recording: Recording, count: int | None, detectors: list["Detector"], size: int, thresholds: list[float]
) -> Iterator[Event]:
    """One decision for each window. Neighbours that choose the same model are joined."""
    event, first = None, recording.position
    end = first + (count or 2**62)
    while len(window := recording.read(min(size, end - recording.position))):
        if (
            len(window) < size
        ):  # The last window is short. Noise passes a ratio of t with a chance under e^−t.
            if recording.position - first < size:
                raise KalrxError(f"{recording.name}: is shorter than one window; give a shorter --window")
            thresholds = [max(each, _SURE) for each in thresholds]
        ratios = []
        for each, threshold in zip(detectors, thresholds, strict=True):
            each.restart()
            ratio = float(each.process(window)[-1])
            ratios.append(ratio if ratio > threshold and np.isfinite(window).any() else -np.inf)
        best = int(np.argmax(ratios)) if max(ratios) > -np.inf else None
        if event and event.model != best:
            yield event
            event = None
        if best is not None:
            event = event or Event(recording.position - len(window), 0, best, -np.inf)
            event.end, event.ratio = recording.position, max(event.ratio, ratios[best])
    if event:
        yield event


def known(
    recording: Recording, count: int | None, detectors: list["Detector"], size: int, thresholds: list[float]
) -> Iterator[Event]:
    """A decision for each sample at which the signal could begin. Of those that overlap, the best stands."""
    event, held, end = None, recording.read(0), recording.position + (count or 2**62)
    while len(more := recording.read(min(max(4 * size, 1 << 14), end - recording.position))):
        held = np.concatenate([held, more])
        first = recording.position - len(held)
        ratios = detectors[0].slide(held, first)
        for at in np.flatnonzero(ratios > thresholds[0]).tolist():
            if event and first + at >= event.end:
                yield event
                event = None
            if not event or ratios[at] > event.ratio:
                event = Event(first + at, first + at + size, 0, float(ratios[at]))
        held = held[len(ratios) :]
        if event and event.end <= first + len(ratios):
            yield event
            event = None
    if event:
        yield event


def tell(events: Iterator[Event], names: list[str], rate: float, as_json: bool) -> None:
    told = False
    for event in events:
        start, end, name = event.start / rate, event.end / rate, names[event.model]
        if as_json:
            line = json.dumps(
                {"type": "event", "start": start, "end": end, "model": name, "ratio": event.ratio}
            )
        else:
            line = "" if told else f"{'from, s':>14}{'to, s':>14}{'ratio':>12}  model\n"
            line += f"{start:14.9g}{end:14.9g}{event.ratio:12.1f}  {printable(name)}"
        print(line, flush=True)
        told = True
    if not told and not as_json:
        print("The signal was not found.")
