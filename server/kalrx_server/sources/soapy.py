"""A radio on this machine, through SoapySDR."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import ExitStack
from dataclasses import asdict

from kalrx import radio
from kalrx.errors import ConfigError
from kalrx.radio.abilities import in_words, within
from kalrx.radio.soapy import library
from kalrx.validation import shorten, unknown
from kalrx_server.settings import limits
from kalrx_server.settings.specs import SoapySource, StreamSpec
from kalrx_server.sources.link import Link
from kalrx_server.work.engine import Worker

_seen: dict[str, radio.Abilities] = {}
"""Each device's, when this process last opened it. A radio that is streaming is not asked again."""


def sample_rate(spec: StreamSpec, source: SoapySource) -> float:
    """The stream's, or else the radio's usual one. Refuses what the radio is known to be unable to do."""
    library()
    if spec.sample_rate is None and source.device not in _seen:
        _seen[source.device] = radio.describe(source.device)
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
    try:
        opened = await worker(lambda: stack.enter_context(radio.Radio(source.device, rate, tuning)))
        _seen[source.device], link.facts["radio"] = opened.abilities, asdict(opened.abilities)
        link.warn(opened.doubt)
        while True:
            if (wanted := _tuning(link.spec)) != tuning:
                await worker(opened.tune, tuning := wanted)
                link.warn(opened.doubt)
            for chunk in await worker(opened.read):
                yield chunk if isinstance(chunk, int) else chunk.tobytes()
    finally:
        closed = asyncio.wrap_future(worker.submit(stack.close))
        worker.close()
        await asyncio.wait([closed], timeout=limits.CLOSING_SECONDS)  # Until then nobody can open it.


def _tuning(spec: StreamSpec) -> radio.Tuning:
    source = spec.source
    assert isinstance(source, SoapySource)
    return radio.Tuning(spec.frequency, source.gain, source.ppm, source.antenna)
