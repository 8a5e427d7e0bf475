"""GNU Radio's ZeroMQ PUB and PUSH sinks, whose messages are bare samples when tags are off."""

from collections.abc import AsyncGenerator, Generator
from importlib.util import find_spec

from kalrx.errors import ConfigError
from kalrx_server.settings import limits
from kalrx_server.settings.specs import ZmqSource, split_address
from kalrx_server.work.engine import Worker

_POLL_MILLISECONDS = 100
_READ_BYTES = 2**18
_TAG_HEADER = b"\xf0\x5f\x01"
"""How a message begins when the sink passes tags: a magic number and a version."""


def require() -> None:
    if find_spec("zmq") is None:
        raise ConfigError("source: zmq needs pyzmq on the server: pip install pyzmq")


async def receive(source: ZmqSource) -> AsyncGenerator[bytes, None]:
    """On a thread, because pyzmq's asyncio sockets do not work with the event loop that Windows uses."""
    require()
    worker, messages = Worker("source"), _messages(source)
    try:
        while True:
            if data := await worker(next, messages):
                yield data
    finally:
        worker.submit(messages.close)
        worker.close()


def _messages(source: ZmqSource) -> Generator[bytes, None, None]:
    """All that has come each time, which is nothing now and then."""
    import zmq

    host, port = split_address(source.address)
    context = zmq.Context()
    try:
        socket = context.socket(zmq.SUB if source.sink == "pub" else zmq.PULL)
        socket.maxmsgsize, socket.rcvhwm, socket.ipv6 = limits.MAX_SAMPLES_BYTES, 64, ":" in host
        if source.sink == "pub":
            socket.subscribe(b"")
        # ZeroMQ would reconnect in silence, and the outage would not show in `start`.
        trouble = socket.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED)
        socket.connect(f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}")
        poller = zmq.Poller()
        for each in socket, trouble:
            poller.register(each, zmq.POLLIN)
        first = True
        while socket in (ready := dict(poller.poll(_POLL_MILLISECONDS))) or not ready:
            data = bytearray()
            while len(data) < _READ_BYTES and socket.poll(0):
                data += socket.recv_multipart()[-1]  # A sink with a key sends that first.
            if first and data.startswith(_TAG_HEADER):
                raise ConnectionError("the sink sends tags among its samples; set Pass Tags to No")
            first = first and not data
            yield bytes(data)
        raise ConnectionError("no sink answers at that address")
    except zmq.ZMQError as error:
        raise ConnectionError(str(error)) from None
    finally:
        context.destroy(linger=0)
