"""What radios and network sources share: reconnecting, and keeping the stream's clock across an outage."""

import asyncio
import random
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress

from kalrx_server import logs
from kalrx_server.backend import Inlet
from kalrx_server.settings import limits
from kalrx_server.settings.specs import StreamSpec
from kalrx_server.sources.link import Link

_FIRST_PAUSE = 0.25


async def follow(
    connect: Callable[[], AsyncGenerator[bytes | int, None]],
    spec: StreamSpec,
    inlet: Inlet,
    link: Link,
    longest_pause: float = 10.0,
) -> None:
    """Never returns. `connect` gives one connection's bytes, or counts of lost samples, until an OSError."""
    pause, heard = _FIRST_PAUSE, None
    link.report("connecting")
    while True:
        began = time.monotonic()
        link.retuned.clear()
        try:
            async with aclosing(connect()) as connection:
                while True:
                    async with asyncio.timeout(limits.DEAD_SECONDS):
                        data = await anext(connection)
                    if isinstance(data, int):
                        if link.state == "live":  # Otherwise it is part of the outage.
                            link.overflows += 1
                            logs.warning("source overflowed", stream=link.stream, samples=data)
                            await inlet.skip(data)
                        continue
                    if link.state != "live":
                        link.report("live")
                        if heard is not None:
                            link.reconnects += 1
                            outage = round((time.monotonic() - heard) * spec.rate)
                            await inlet.skip(max(outage - len(data) // spec.sample_bytes, 0))
                    heard = time.monotonic()
                    await inlet.write(data)
                    await asyncio.sleep(0)  # A fast peer always has more, and must not hold the loop.
        except TimeoutError:
            link.report("connecting", OSError(f"no samples came for {limits.DEAD_SECONDS:g} s"))
        except OSError as error:
            link.report("connecting", error)
        if heard is not None and heard - began > 1:
            pause = _FIRST_PAUSE
        with suppress(TimeoutError):  # A retune may be the cure.
            async with asyncio.timeout(pause * random.uniform(0.75, 1)):
                await link.retuned.wait()
        pause = min(2 * pause, longest_pause)
