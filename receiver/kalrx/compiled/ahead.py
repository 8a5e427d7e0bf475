"""Compiling on every core. numba compiles one function at a time, so the other cores need processes.

A worker only fills numba's cache. Whatever it fails to leave there is compiled here when it is needed.
"""

import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from kalrx.compiled.linkage import Entry

_MOST_WORKERS = 3
"""Each takes about 300 MB."""
_WORKER = "import sys; sys.path[:] = sys.argv[1:]; from kalrx.compiled.ahead import work; work()"


def work() -> None:
    """Compile each entry that is named on the standard input, and answer with a line."""
    for line in sys.stdin:
        module, name = line.split()
        getattr(import_module(module), name).compile()
        print(flush=True)


def _taken(waiting: deque[Entry]) -> Iterator[Entry]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _employ(waiting: deque[Entry]) -> None:
    command, pipe = [sys.executable, "-c", _WORKER, *sys.path], subprocess.PIPE
    with (
        suppress(OSError),
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True) as worker,
    ):
        for entry in _taken(waiting):
            print(*entry.name, file=worker.stdin, flush=True)
            if not (worker.stdout and worker.stdout.readline()):
                break


def _spare_cores() -> int:
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith("python"):
        return 0  # A program that embeds Python cannot be started as Python.
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) - 1


@contextmanager
def compiling(entries: Iterable[Entry]) -> Iterator[None]:
    """Other cores begin on those that are not in the cache, and this thread joins in when the block ends."""
    missing = {entry for entry in entries if entry.uncached}
    waiting = deque(sorted(missing, key=lambda entry: -entry.size))
    count = min(_spare_cores(), _MOST_WORKERS, len(waiting) // 3) if waiting else 0
    threads = [threading.Thread(target=_employ, args=(waiting,), daemon=True) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        yield
        for entry in _taken(waiting):
            entry.compile()
    finally:
        waiting.clear()
    for thread in threads:
        thread.join()


def compile_all(entries: Iterable[Entry]) -> None:
    with compiling(entries):
        pass
