"""A running stream: an intake that feeds a deck of receivers, and their listeners."""

from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Fanout
from kalrx_server.output.spectrum import Analyser
from kalrx_server.settings.specs import Json, StreamSpec, pinned
from kalrx_server.sources.policy import Policy
from kalrx_server.work.deck import Deck
from kalrx_server.work.intake import Intake, changed, reopens


class Stream:
    """Its coroutines must not overlap one another, or be cancelled. The back end sees to that."""

    def __init__(self, name: str, spec: StreamSpec, policy: Policy) -> None:
        self.name, self.spec = name, spec
        self.spectra = Fanout(Analyser)
        self.deck = deck = Deck(name, spec, self.spectra)
        self.slots = deck.slots
        self.intake = Intake(name, spec, policy, deck.step, lambda: deck.step_samples)

    async def change(self, spec: StreamSpec) -> None:
        """Listeners stay. The source or producer stays too, unless the change concerns it."""
        old, position = self.spec, None
        if reopen := reopens(old, spec):
            await self.intake.shut(changed())
        self.spec = spec
        self.intake.retune(spec)
        if spec.kind != old.kind:
            position = round(self.deck.pipeline.position * spec.rate / old.rate)
            self.intake.backlog.restart(spec.rate, spec.sample_bytes)
        for slot in self.slots.values():
            if slot.private:
                slot.keys = pinned(slot.keys, old.frequency, spec.frequency)
        await self.deck.change(spec, position)
        if reopen:
            self.intake.open()

    async def close(self, reason: Refusal) -> None:
        await self.intake.close(reason)
        self.spectra.end(reason)
        self.deck.close(reason)

    def status(self) -> Json:
        return self.intake.status() | {
            "position": self.deck.pipeline.position,
            "shed": self.deck.shed,
            "receivers": len(self.slots),
            "listeners": sum(len(slot.fanout.listeners) for slot in self.slots.values()),
        }
