"""rtl_tcp: twelve bytes of greeting, then cu8. A command is one byte and a big-endian 32-bit value."""

import asyncio
import struct
from collections.abc import AsyncGenerator

from kalrx_server.settings.specs import RtlTcpSource, StreamSpec, split_address

_FREQUENCY, _SAMPLE_RATE, _MANUAL_GAIN, _GAIN, _PPM = range(1, 6)
_READ_BYTES = 2**18


def doubt(rate: float) -> str | None:
    """Not a refusal, because rsp_tcp and others speak this protocol at other rates."""
    if 225_000 < round(rate) <= 300_000 or 900_000 < round(rate) <= 3_200_000:
        return None
    return (
        f"an RTL-SDR dongle takes only 225,001 to 300,000 and 900,001 to 3,200,000 S/s; "
        f"asked for {rate:,.10g}, it stays at its old rate"
    )


async def receive(spec: StreamSpec, source: RtlTcpSource) -> AsyncGenerator[bytes, None]:
    reader, writer = await asyncio.open_connection(*split_address(source.address), limit=_READ_BYTES)
    try:
        if not (await reader.readexactly(12)).startswith(b"RTL0"):
            raise ConnectionError("the peer is not an rtl_tcp server")
        commands = [(_SAMPLE_RATE, spec.rate), (_MANUAL_GAIN, source.gain is not None)]
        if source.ppm is not None:
            commands.append((_PPM, source.ppm))
        if spec.frequency is not None:
            commands.append((_FREQUENCY, spec.frequency))
        if source.gain is not None:
            commands.append((_GAIN, 10 * source.gain))
        writer.write(b"".join(struct.pack(">BI", code, round(value) % 2**32) for code, value in commands))
        while data := await reader.read(_READ_BYTES):
            yield data
    except asyncio.IncompleteReadError:
        pass
    finally:
        writer.close()
    raise ConnectionError("the peer closed the connection")
