"""A radio on this machine, through SoapySDR."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import asdict

from kalrx import radio
from kalrx.errors import ConfigError
from kalrx.radio.abilities import in_words, within
from kalrx.radio.reader import CHUNK_SECONDS, Chunk
from kalrx.radio.soapy import library
from kalrx.validation import shorten, unknown
from kalrx_server.settings import limits
from kalrx_server.settings.specs import SoapySource, StreamSpec
from kalrx_server.sources.link import Link
from kalrx_server.work.engine import Worker

_READS_AHEAD = round(1 / CHUNK_SECONDS)
"""So the radio is read for a second while the event loop is busy. Some drivers hold far less."""
_seen: dict[str, radio.Abilities] = {}
"""Each device's, when this process last opened it. A radio that is streaming is not asked again."""


def describe(device: str) -> radio.Abilities:
    _seen[device] = radio.describe(device)
    return _seen[device]


def sample_rate(spec: StreamSpec, source: SoapySource) -> float:
    """The stream's, or else the radio's usual one. Refuses what the radio is known to be unable to do."""
    library()
    if spec.sample_rate is None and source.device not in _seen:
        describe(source.device)
    if not (can := _seen.get(source.device)):
        return spec.rate
    asked = [("sample_rate", spec.sample_rate, "source.antenna", source.antenna)]
    for name, band in (spec.bands or {}).items():
        place = f"band {shorten(name)}"
        asked.append((f"{place}: sample_rate", band.sample_rate, place, band.antenna))
    for rate_key, rate, antenna_key, antenna in asked:
        if rate is not None and not within(rate, can.rates):
            raise ConfigError(f"{rate_key}: the radio takes {in_words(can.rates)} S/s, not {rate:,.10g}")
        if antenna is not None and antenna not in can.antennas:
            raise ConfigError(f"{antenna_key}: {unknown('antenna', antenna, can.antennas)}")
    return spec.sample_rate or can.usual_rate


async def receive(source: SoapySource, link: Link) -> AsyncGenerator[bytes | int, None]:
    """A driver's calls block, and not all are safe beside one another, so one thread makes them all."""
    worker, stack = Worker("radio"), ExitStack()
    rate, tuning = link.spec.rate, _tuning(link.spec)
    reads: deque[Future[list[Chunk]]] = deque()

    def read() -> list[Chunk]:
        nonlocal tuning
        if (wanted := _tuning(link.spec)) != tuning:
            opened.tune(wanted)
            tuning = wanted
        return opened.read()

    try:
        opened = await worker(lambda: stack.enter_context(radio.Radio(source.device, rate, tuning)))
        _seen[source.device], link.facts["radio"] = opened.abilities, asdict(opened.abilities)
        while True:
            reads.extend([worker.submit(read) for _ in range(_READS_AHEAD - len(reads))])
            chunks = await asyncio.wrap_future(reads.popleft())
            link.warn(opened.doubt)
            for chunk in chunks:
                yield chunk if isinstance(chunk, int) else chunk.tobytes()
    finally:
        for each in reversed(reads):
            each.cancel()
        closed = asyncio.wrap_future(worker.submit(stack.close))
        worker.close()
        await asyncio.wait([closed], timeout=limits.CLOSING_SECONDS)  # Until then nobody can open it.


def _tuning(spec: StreamSpec) -> radio.Tuning:
    source = spec.source
    assert isinstance(source, SoapySource)
    return radio.Tuning(spec.frequency, source.gain, source.ppm, source.antenna)
