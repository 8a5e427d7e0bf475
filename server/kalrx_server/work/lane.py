"""A pipeline on a thread of its own, for a receiver that must not hold up its stream."""

import asyncio
from collections import deque

from kalrx_server import logs
from kalrx_server.work.cost import clock
from kalrx_server.work.engine import Worker
from kalrx_server.work.pipeline import Deliveries, Pipeline, Slot


class Lane:
    """Samples queue here while the receiver is built, or is slow. Its slot's cost is kept up to date."""

    def __init__(self, pipeline: Pipeline, slot: Slot) -> None:
        self.pipeline, self.slot = pipeline, slot
        self.worker = Worker("apart")
        self.steps: deque[asyncio.Future[tuple[Deliveries, float]]] = deque()
        self.behind = 0.0
        """Seconds of samples that wait."""
        self.grace = 0.0
        """How many of them a build excuses."""
        self._spent = self._played = 0.0

    def push(self, work: bytes | int, seconds: float) -> None:
        self.behind += seconds
        self.steps.append(step := asyncio.wrap_future(self.worker.submit(_timed, self.pipeline, work)))
        step.add_done_callback(lambda _: self._done(seconds))

    def close(self) -> None:
        for step in self.steps:
            step.cancel()
        self.worker.close()

    def _done(self, seconds: float) -> None:
        self.behind -= seconds
        if (step := self.steps.popleft()).cancelled():
            return
        if error := step.exception():
            logs.fault("samples not processed", error, receiver=self.slot.name)
            return
        deliveries, spent = step.result()
        for deliver in deliveries:
            deliver()
        if seconds and self._played >= 0:
            self._spent += spent
        self._played += seconds
        if self._played >= 1:
            self.slot.cost, self._spent, self._played = self._spent / self._played, 0.0, 0.0

    def rebuilding(self, seconds: float) -> None:
        """A build is queued. What came before it, and the cross-fade, are not the new receiver's cost."""
        self.grace = 4 * seconds
        self._spent, self._played = 0.0, -self.behind - 0.5


def _timed(pipeline: Pipeline, work: bytes | int) -> tuple[Deliveries, float]:
    began = clock()
    return pipeline.step(work), clock() - began
