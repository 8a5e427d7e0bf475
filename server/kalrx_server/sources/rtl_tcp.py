"""rtl_tcp: twelve bytes of greeting, then cu8. A command is one byte and a big-endian 32-bit value."""

import asyncio
import struct
from collections.abc import AsyncGenerator
from contextlib import suppress
from dataclasses import asdict

from kalrx.radio import Abilities
from kalrx_server.settings.specs import RtlTcpSource, StreamSpec, split_address
from kalrx_server.sources.link import Link

_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN, _PPM = range(1, 6)
_READ_BYTES = 2**18
_GAINS = {1: (-1.0, 42.0), 2: (-9.9, 19.2), 3: (-9.9, 19.7), 4: (0.0, 0.0)}
"""dB, by the tuner in the greeting: E4000, FC0012, FC0013, FC2580. Others are taken for an R820T."""


def doubt(rate: float) -> str | None:
    """Not a refusal, because rsp_tcp and others speak this protocol at other rates."""
    if 225_000 < round(rate) <= 300_000 or 900_000 < round(rate) <= 3_200_000:
        return None
    return (
        f"an RTL-SDR dongle takes only 225,001 to 300,000 and 900,001 to 3,200,000 S/s; "
        f"asked for {rate:,.10g}, it stays at its old rate"
    )


async def receive(source: RtlTcpSource, link: Link) -> AsyncGenerator[bytes, None]:
    reader, writer = await asyncio.open_connection(*split_address(source.address), limit=_READ_BYTES)
    steering = None
    try:
        magic, tuner, _ = struct.unpack(">4sII", await reader.readexactly(12))
        if magic != b"RTL0":
            raise ConnectionError("the peer is not an rtl_tcp server")
        gains = _GAINS.get(tuner, (0.0, 49.6))
        link.facts["radio"] = asdict(Abilities([], [], link.spec.rate, gains, True, []))
        steering = asyncio.create_task(_steer(writer, link))
        while data := await reader.read(_READ_BYTES):
            yield data
    except asyncio.IncompleteReadError:
        pass
    finally:
        if steering:
            steering.cancel()
        writer.close()
    raise ConnectionError("the peer closed the connection")


async def _steer(writer: asyncio.StreamWriter, link: Link) -> None:
    """Sends every setting, and from then on those that change."""
    sent: dict[int, int] = {}
    with suppress(OSError):  # The reader finds that too.
        while True:
            link.retuned.clear()
            wanted = _settings(link.spec, _PPM in sent)
            changes = [(code, value) for code, value in wanted.items() if value != sent.get(code)]
            writer.write(b"".join(struct.pack(">BI", code, value % 2**32) for code, value in changes))
            sent = wanted
            await writer.drain()
            await link.retuned.wait()


def _settings(spec: StreamSpec, corrected: bool) -> dict[int, int]:
    """In the order in which to send them. A fraction of a ppm is made up by mistuning."""
    source = spec.source
    assert isinstance(source, RtlTcpSource)
    settings, ppm = {_SAMPLE_RATE: round(spec.rate), _MANUAL_GAIN: source.gain is not None}, source.ppm or 0
    if source.ppm is not None or corrected:
        settings[_PPM] = round(ppm)
    if spec.frequency is not None:
        settings[_FREQUENCY] = min(round(spec.frequency / (1 + 1e-6 * (ppm - round(ppm)))), 2**32 - 1)
    if source.gain is not None:
        settings[_GAIN] = round(10 * source.gain)
    return settings
