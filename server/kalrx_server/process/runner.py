"""Starting and stopping a server, as a process or as a thread."""

import asyncio
import gc
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, as_completed
from contextlib import contextmanager, suppress
from ipaddress import ip_network
from types import FrameType
from typing import Any

import uvicorn

from kalrx.compiled.cache import is_cold
from kalrx_server import cluster, logs
from kalrx_server.backend import Backend
from kalrx_server.local.backend import LocalBackend
from kalrx_server.process import transport
from kalrx_server.settings import limits
from kalrx_server.settings.options import Options
from kalrx_server.web import monitoring
from kalrx_server.web.app import create_app
from kalrx_server.web.service import Service
from kalrx_server.work import engine


def _backend(options: Options) -> Backend:
    if options.nats is None:
        return LocalBackend(options)
    cluster.require()
    from kalrx_server.cluster.backend import ClusterBackend

    return ClusterBackend(options)


class _Server(uvicorn.Server):
    """Answers probes at once, and everything else when kernels are warm."""

    def __init__(self, options: Options) -> None:
        self.socket = transport.bind(options)
        try:
            self._backend = _backend(options)
        except BaseException:
            self.socket.close()
            raise
        host, port = self.socket.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self.ready: Future[None] = Future()
        self._signalled = 0.0
        self._service = Service(options, self._backend)
        config = uvicorn.Config(
            create_app(self._service),
            **transport.protocols(options),
            ws_max_size=limits.MAX_SAMPLES_BYTES,
            ws_ping_interval=options.ping,
            ws_ping_timeout=options.ping,
            ws_per_message_deflate=False,
            forwarded_allow_ips=[str(ip_network(each)) for each in options.trust_proxy] or None,
            lifespan="off",
            # uvicorn's lines about requests would show a token that is in a URL.
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        super().__init__(config)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        logs.info("listening", url=self.url)
        self._life = asyncio.create_task(self._live())

    async def _live(self) -> None:
        try:
            if is_cold():
                logs.info("compiling kernels, once for this installation")
            await asyncio.wrap_future(_in_background(engine.warm_up))
            await self._service.start()
        except Exception as error:
            self.ready.set_exception(error)
            self.should_exit = True
            return
        self.ready.set_result(None)
        logs.info("ready", url=self.url)
        await monitoring.report(self._backend)

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        if not self.should_exit:
            self._signalled = time.monotonic()
        # `timeout` signals twice at once, which is not a second Ctrl-C.
        self.force_exit = sig != signal.SIGTERM and time.monotonic() - self._signalled > 0.5
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        logs.info("stopping")
        self._life.cancel()
        await self._service.close()
        connections = getattr(getattr(self, "server_state", None), "connections", ())
        for _ in range(50):  # Time for peers to answer the closing handshake.
            if not any(isinstance(each, transport.Socket) for each in connections):
                break
            await asyncio.sleep(0.02)
        for connection in list(connections):
            if isinstance(connection, transport.Http | transport.Socket):
                connection.abandon_unsent()
        await super().shutdown(sockets)
        logs.info("stopped")


def _in_background(function: Callable[[], None]) -> Future[None]:
    """On a thread that does not keep the process from exiting."""
    future: Future[None] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            function()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="kalrx", daemon=True).start()
    return future


def serve(options: Options) -> None:
    """Run until SIGTERM or SIGINT, logging to stderr. It takes the process for its own."""
    logs.to_stderr()
    server = _Server(options)
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        # macOS starts with 256, and may refuse more than 10240 though its hard limit is infinite.
        for wanted in min(2 * options.max_listeners + 1024, 10_240), 2 * options.max_listeners + 1024:
            with suppress(ValueError, OSError):
                if soft != resource.RLIM_INFINITY and wanted > soft:
                    resource.setrlimit(
                        resource.RLIMIT_NOFILE, (min(wanted, hard) if hard > 0 else wanted, hard)
                    )
    # A frame passes between threads twice, and by default each pass may wait 5 ms for the interpreter.
    sys.setswitchinterval(0.001)
    # A full collection of all that numba and scipy have loaded would stop every stream for 0.1 s.
    server.ready.add_done_callback(lambda _: gc.freeze())
    server.run([server.socket])
    if server.ready.done():
        server.ready.result()


@contextmanager
def running(**options: Any) -> Iterator[str]:
    """A ready server on a thread, and its URL. Keywords are those of `Options`; the port is a free one."""
    options.setdefault("port", 0)
    server = _Server(Options(**options))
    ended = _in_background(lambda: server.run([server.socket]))
    try:
        next(as_completed([server.ready, ended])).result()
        yield server.url
    finally:
        server.should_exit = True
        ended.result()
