"""A stream's receivers as the event loop sees them. Their pipeline runs on the deck's own thread."""

from collections.abc import Callable

from kalrx.config import Config
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Fanout
from kalrx_server.settings.specs import Json, StreamSpec, receiver_config
from kalrx_server.work.engine import Worker
from kalrx_server.work.pipeline import Pipeline, Slot


class Deck:
    """Changes must not overlap one another. They may overlap a step."""

    def __init__(
        self,
        name: str,
        spec: StreamSpec,
        spectra: Fanout,
        position: int = 0,
        slot: Callable[..., Slot] = Slot,
    ) -> None:
        self._name, self._spectra, self._slot = name, spectra, slot
        self._worker = Worker("stream")
        self.slots: dict[str, Slot] = {}
        self.pipeline = Pipeline(name, spec, spectra, position)

    async def step(self, work: bytes | int) -> None:
        for deliver in await self._worker(self.pipeline.step, work):
            deliver()

    async def tune(self, name: str, keys: Json, config: Config, output_rate: float | None = None) -> None:
        slot = self.slots.get(name) or self._slot(name, keys)
        await self._worker(self.pipeline.tune, slot, config, output_rate)
        slot.keys, self.slots[name] = keys, slot
        slot.announce()

    async def restore(self, name: str, keys: Json, output_rate: float | None = None) -> None:
        """Take a receiver that was accepted earlier. If it cannot run now, it shows as failed."""
        if name not in self.slots:
            self.slots[name] = self._slot(name, keys)
        slot = self.slots[name]
        try:
            await self.tune(name, keys, receiver_config(self.pipeline.spec, keys)[1], output_rate)
        except Exception as error:
            slot.keys, slot.config = keys, None
            await self._worker(self.pipeline.fail, slot, error)
            slot.announce()

    async def change(self, spec: StreamSpec, position: int | None = None) -> None:
        """Fit the receivers to `spec`. With a `position`, they all begin again there."""
        if position is None:
            self.pipeline.spec = spec
        else:
            self.pipeline = Pipeline(self._name, spec, self._spectra, position)
        for name, slot in list(self.slots.items()):
            if name in self.slots:
                await self.restore(name, slot.keys)

    def remove(self, name: str, reason: Refusal) -> None:
        if slot := self.slots.pop(name, None):
            slot.fanout.end(reason)
            self._worker.submit(lambda: self.pipeline.remove(slot))

    async def gains(self, slot: Slot) -> Json:
        return await self._worker(self.pipeline.gains, slot)

    def close(self, reason: Refusal) -> None:
        for slot in self.slots.values():
            slot.fanout.end(reason)
        self.slots.clear()
        self._worker.close()
