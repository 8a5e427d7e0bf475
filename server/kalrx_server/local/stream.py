"""A running stream: an intake that feeds a deck of receivers, and their listeners."""

import time

from kalrx_server.activity.watcher import Watcher
from kalrx_server.errors import Refusal
from kalrx_server.local.activity import LocalBoard
from kalrx_server.output.listeners import Fanout
from kalrx_server.output.spectrum import Analyser
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import Json, StreamSpec, pinned
from kalrx_server.sources.policy import Policy
from kalrx_server.work.deck import Deck
from kalrx_server.work.intake import Intake, changed, reopens


class Stream:
    """Its coroutines must not overlap one another, or be cancelled. The back end sees to that."""

    def __init__(self, name: str, spec: StreamSpec, policy: Policy, options: Options) -> None:
        self.name, self.spec = name, spec
        self.spectra = Fanout(Analyser)
        self.deck = deck = Deck(name, spec, self.spectra)
        self.slots = deck.slots
        self.board = LocalBoard(name, options)
        self._watcher = Watcher(name, self.board)
        self._watcher.follow(spec)
        self.intake = Intake(name, spec, policy, self._step, lambda: deck.step_samples)

    async def _step(self, work: bytes | int, late: float) -> bool:
        """The receivers come first."""
        start, due = self.deck.pipeline.position, time.monotonic() - late
        relieved = await self.deck.step(work, late)
        await self._watcher.take(work, start, time.monotonic() - due)
        return relieved

    async def change(self, spec: StreamSpec) -> None:
        """Listeners stay. The source or producer stays too, unless the change concerns it."""
        old, position = self.spec, None
        if reopen := reopens(old, spec):
            await self.intake.shut(changed())
        self.spec = spec
        self.intake.retune(spec)
        self._watcher.follow(spec)
        if spec.kind != old.kind:
            position = round(self.deck.pipeline.position * spec.rate / old.rate)
            self.intake.backlog.restart(spec.rate, spec.sample_bytes)
        for slot in self.slots.values():
            if slot.private:
                slot.keys = pinned(slot.keys, old.frequency, spec.frequency)
        await self.deck.change(spec, position)
        if reopen:
            self.intake.open()

    async def close(self, reason: Refusal, delete: bool = False) -> None:
        await self.intake.close(reason)
        self.spectra.end(reason)
        self.deck.close(reason)
        if not delete:
            await self._watcher.drain()
        self._watcher.close()
        await self.board.close(reason, delete)

    def status(self) -> Json:
        return self.intake.status() | {
            "position": self.deck.pipeline.position,
            "shed": self.deck.shed,
            "receivers": len(self.slots),
            "listeners": sum(len(slot.fanout.listeners) for slot in self.slots.values()),
            **self._watcher.status(),
        }
