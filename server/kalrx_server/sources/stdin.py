"""The server's standard input, which may be a pipe, a file or a console."""

import asyncio
import os
import threading
from concurrent.futures import Future

from kalrx_server.backend import Inlet
from kalrx_server.sources.link import Link

_pending: list[Future[bytes]] = []
"""A read cannot be interrupted, so one that a changed stream leaves behind goes to its successor."""


def _read(result: Future[bytes]) -> None:
    try:
        result.set_result(os.read(0, 2**18))
    except OSError as error:
        result.set_exception(error)


async def read(inlet: Inlet, link: Link) -> None:
    link.report("live")
    while True:
        if not _pending:
            _pending.append(Future())
            _pending[0].set_running_or_notify_cancel()
            # A pool's thread, blocked on a quiet pipe, would keep the process from exiting.
            threading.Thread(target=_read, args=_pending[:], name="kalrx-stdin", daemon=True).start()
        await asyncio.wait([asyncio.wrap_future(_pending[0])])
        if not (data := _pending.pop().result()):
            return
        await inlet.write(data)
