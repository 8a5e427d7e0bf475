"""How long listeners wait when one of three NATS servers is lost, and whether they miss a sample.

python benchmarks/cluster_failover.py [--freeze]
"""

import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import numpy as np

from cluster_nats import Nats
from kalrx_client import Client, Disconnected
from kalrx_server import running

RATE, CHUNK = 48_000, 960
TARGET_SECONDS = 4


@contextmanager
def three_servers(folder: Path) -> Iterator[list[Nats]]:
    with ExitStack() as stack:
        ports = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)
        ]
    routes = ", ".join(f'"nats://127.0.0.1:{port}"' for port in ports)
    settings = 'server_name: n{0}\ncluster {{name: c, listen: "127.0.0.1:{0}", routes: [{1}]}}'
    with ExitStack() as stack:
        yield [stack.enter_context(Nats(folder / str(port), settings.format(port, routes))) for port in ports]


def leads_samples(server: Nats) -> bool:
    state = httpx.get(f"{server.monitoring}/jsz?streams=1", trust_env=False).json()
    streams = [each for account in state["account_details"] for each in account.get("stream_detail", ())]
    name = httpx.get(f"{server.monitoring}/varz", trust_env=False).json()["server_name"]
    return any("samples" in each["name"] and each["cluster"].get("leader") == name for each in streams)


def position(node: Client) -> int:
    """The config's bucket may still be choosing a leader, and until it has, a status is refused."""
    for _ in range(4):
        with suppress(Disconnected):
            return node.stream_status("s")["position"]
        time.sleep(1)
    return node.stream_status("s")["position"]


def lose_one(
    folder: Path, victim: int | None, seconds: float, how: int = signal.SIGKILL
) -> tuple[float, int]:
    """A listener's longest wait on either node, and their gaps. No `victim` means the samples' leader."""
    with three_servers(folder) as servers, ExitStack() as stack:
        nodes = [Client(stack.enter_context(running(nats=each.url, nats_replicas=3))) for each in servers[:2]]
        nodes[0].put_stream("s", {"sample_rate": RATE})
        nodes[0].put_receiver("s", "r", {"mode": "am"})
        feeds = [stack.enter_context(each.listen("s", "r")) for each in nodes]
        heard: list[list[tuple[float, bool]]] = [[] for _ in feeds]

        def listen(index: int) -> None:
            for frame in feeds[index]:
                heard[index].append((time.monotonic(), bool(frame.gap)))

        for index in range(len(feeds)):
            threading.Thread(target=listen, args=[index], daemon=True).start()
        with nodes[0].produce("s") as producer:

            def send(seconds: float) -> None:
                began = time.monotonic()
                for count in range(round(seconds * RATE / CHUNK)):
                    time.sleep(max(began + count * CHUNK / RATE - time.monotonic(), 0))
                    producer.send(np.ones(CHUNK, np.complex64))

            lost = next(filter(leads_samples, servers)) if victim is None else servers[victim]
            send(1)
            lost.process.send_signal(how)
            send(seconds)
            times = [[*(when for when, _ in each), time.monotonic()] for each in heard]
        missing = position(nodes[1]) != round((1 + seconds) * RATE)
    return max(np.diff(each).max() for each in times), missing + sum(gap for each in heard for _, gap in each)


def main() -> None:
    how, missed = signal.SIGSTOP if "--freeze" in sys.argv else signal.SIGKILL, False
    for victim, name in (None, "the samples' leader"), (0, "the producer's server"), (1, "the other node's"):
        with tempfile.TemporaryDirectory() as folder:
            wait, gaps = lose_one(Path(folder), victim, 20, how)
        print(f"{name}: waited {wait:.2f} s at most, with {gaps} gaps", flush=True)
        missed |= wait >= TARGET_SECONDS or gaps > 0
    sys.exit(missed)


if __name__ == "__main__":
    main()
