"""A stream's receivers as the event loop sees them. Their pipeline runs on the deck's own thread."""

import asyncio
import time
from collections.abc import Callable

from kalrx.config import Config
from kalrx_server import logs
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Fanout
from kalrx_server.output.spectrum import Analyser
from kalrx_server.settings import bands, limits
from kalrx_server.settings.specs import Json, StreamSpec, on_the_dial, receiver_config
from kalrx_server.work import budget
from kalrx_server.work.cost import Cost, measure
from kalrx_server.work.engine import Worker
from kalrx_server.work.lane import Lane
from kalrx_server.work.pipeline import Pipeline, Slot

_VISITORS_SECONDS = 1.0
"""How long a change of the stream waits for private receivers to follow it."""


class Deck:
    """Changes to one receiver must not overlap one another. All else may.

    A heavy receiver is set apart in a lane. With `in_step`, shared ones never are, so that each has
    delivered a step's frames when the step returns. `shed` is told of each private one that is sent away.
    """

    def __init__(
        self,
        name: str,
        spec: StreamSpec,
        spectra: Fanout,
        position: int = 0,
        slot: Callable[..., Slot] = Slot,
        shed: Callable[[str, Refusal], None] = lambda *_: None,
        in_step: bool = False,
    ) -> None:
        self._name, self._spectra, self._slot = name, spectra, slot
        self._tell_shed, self._in_step = shed, in_step
        self._worker, self._trials = Worker("stream"), Worker("cost", 2)
        self._lanes: dict[Slot, Lane] = {}
        self._following: set[asyncio.Task[None]] = set()
        self._position, self._size = position, spec.sample_bytes
        self._slow_steps = 0
        self.slots: dict[str, Slot] = {}
        self.pipeline = Pipeline(name, spec, spectra, position)
        self.shed = 0

    @property
    def step_samples(self) -> int:
        return min(each.step_samples for each in self._pipelines())

    async def step(self, work: bytes | int, late: float = 0.0) -> bool:
        """`work` was due `late` seconds ago. True if receivers were shed so that the stream can catch up."""
        began, count = time.monotonic(), work if isinstance(work, int) else len(work) // self._size
        seconds = 0.0 if isinstance(work, int) else count / self.pipeline.spec.rate
        self._position += count
        for lane in self._lanes.values():
            lane.push(work, seconds)
        for deliver in await self._worker(self.pipeline.step, work):
            deliver()
        took = time.monotonic() - began
        relieved = bool(seconds) and self._relieve(took / seconds, late + took - seconds)
        if self._lanes:
            await self._watch_lanes(began - late, ending=work == 0)
        return relieved

    def check_room(self, name: str, cost: Cost) -> None:
        """For a private receiver. A retune that costs no more than before always fits."""
        if name not in self.slots or cost.share > self.slots[name].cost:
            budget.check([each for each in self.slots.values() if each.name != name], cost.share)

    async def tune(
        self, name: str, keys: Json, config: Config, cost: Cost, output_rate: float | None = None
    ) -> None:
        """Nothing is awaited until the change has its place among the stream's steps."""
        new = name not in self.slots
        self.slots[name] = slot = self.slots.get(name) or self._slot(name, keys)
        before = slot.keys, slot.cost
        slot.keys, slot.cost = keys, cost.share
        # A shared one that is only costly would gain nothing apart, since the stream must wait for it.
        slow = cost.build > limits.APART_BUILD_SECONDS and not self._in_step
        if slot not in self._lanes and (cost.heavy if slot.private else slow):
            self._set_apart(slot)
        if lane := self._lanes.get(slot):
            lane.rebuilding(cost.build)
        worker, pipeline = self._home(slot)
        built = asyncio.wrap_future(worker.submit(pipeline.tune, slot, config, output_rate))
        self._shed(budget.surplus(self.slots.values(), limits.MAX_STREAM_COST))
        try:
            await built
        except BaseException:
            slot.keys, slot.cost = before
            if new:
                self.remove(name, Refusal(410, "the receiver was closed"))
            raise
        slot.frequency = on_the_dial(self.pipeline.spec, config)
        slot.announce()

    async def restore(self, name: str, keys: Json, output_rate: float | None = None) -> None:
        """Take a receiver that was accepted earlier. If it cannot run now, it shows as parked or failed."""
        self.slots[name] = slot = self.slots.get(name) or self._slot(name, keys)
        await self._restore(slot, keys, self.pipeline.spec, output_rate)

    async def change(self, spec: StreamSpec, position: int | None = None) -> None:
        """Fit the receivers to `spec`. With a `position`, they all begin again there."""
        if position is None:
            for each in self._pipelines():
                each.spec = spec
        else:
            self._position, self._size = position, spec.sample_bytes
            self.pipeline = Pipeline(self._name, spec, self._spectra, position)
            for lane in self._lanes.values():
                lane.pipeline = self._side_pipeline()
        for slot in [each for each in self.slots.values() if not each.private]:
            await self._follow(slot, spec)
        for slot in [each for each in self.slots.values() if each.private]:
            self._following.add(task := asyncio.create_task(self._follow(slot, spec)))
            task.add_done_callback(self._following.discard)
        if self._following:
            await asyncio.wait(self._following, timeout=_VISITORS_SECONDS)

    def remove(self, name: str, reason: Refusal) -> None:
        if slot := self.slots.pop(name, None):
            slot.fanout.end(reason)
            if lane := self._lanes.pop(slot, None):
                lane.close()
            else:
                self._worker.submit(self.pipeline.remove, slot)

    async def gains(self, slot: Slot) -> Json:
        worker, pipeline = self._home(slot)
        return await worker(pipeline.gains, slot)

    def close(self, reason: Refusal) -> None:
        for task in self._following:
            task.cancel()
        for name in list(self.slots):
            self.remove(name, reason)
        self._worker.close()
        self._trials.close()

    def _pipelines(self) -> list[Pipeline]:
        return [self.pipeline, *(each.pipeline for each in self._lanes.values())]

    def _home(self, slot: Slot) -> tuple[Worker, Pipeline]:
        lane = self._lanes.get(slot)
        return (lane.worker, lane.pipeline) if lane else (self._worker, self.pipeline)

    def _side_pipeline(self) -> Pipeline:
        return Pipeline(self._name, self.pipeline.spec, Fanout(Analyser), self._position)

    def _set_apart(self, slot: Slot) -> None:
        self._lanes[slot] = lane = Lane(self._side_pipeline(), slot)
        lane.worker.submit(self._worker.submit(self.pipeline.remove, slot).result)
        slot.apart = True

    async def _follow(self, slot: Slot, spec: StreamSpec) -> None:
        await self._restore(slot, slot.keys, spec)

    async def _restore(
        self, slot: Slot, keys: Json, spec: StreamSpec, output_rate: float | None = None
    ) -> None:
        was = slot.keys

        def overtaken() -> bool:
            return self.slots.get(slot.name) is not slot or slot.keys is not was or self.pipeline.spec != spec

        if reason := bands.parked(spec, keys):
            if not overtaken():
                slot.keys, slot.cost, slot.frequency = keys, 0.0, keys["frequency"]
                worker, pipeline = self._home(slot)
                await worker(pipeline.park, slot, reason)
                slot.announce()
            return
        try:
            config = receiver_config(spec, keys)[1]
            cost = await self._trials(measure, config)
            if not overtaken():
                await self.tune(slot.name, keys, config, cost, output_rate)
        except Exception as error:
            if not overtaken():
                slot.keys, slot.config, slot.cost = keys, None, 0.0
                worker, pipeline = self._home(slot)
                await worker(pipeline.fail, slot, error)
                slot.announce()

    def _relieve(self, pace: float, late: float) -> bool:
        """Whatever the trials said, visitors go when the stream is late and still losing ground.

        `pace` is the last step's time over that of its samples. One slow step is only a hiccup.
        """
        self._slow_steps = self._slow_steps + 1 if pace > 1 else 0
        if self._slow_steps < 2 or late < 0.4 * limits.LATE_SECONDS:
            return False
        self._slow_steps, slots = 0, self.slots.values()
        going = budget.surplus(slots, sum(each.cost for each in slots) * limits.MAX_STREAM_COST / pace)
        self._shed(going)
        return bool(going)

    async def _watch_lanes(self, due: float, ending: bool) -> None:
        """A visitor's lane is waited for only while the stream is ahead of the clock."""
        for slot, lane in list(self._lanes.items()):
            if lane.steps and (ending or lane.behind > 0.5):
                spare = due - time.monotonic() + (limits.LATE_SECONDS / 2 if ending else 0)
                if spare > 0:
                    await asyncio.wait([lane.steps[-1]], timeout=spare)
            if slot in self._lanes and lane.steps and lane.behind > limits.QUEUE_SECONDS + lane.grace:
                if slot.private:
                    self._shed([slot])
                else:
                    await asyncio.wait([lane.steps[0]])
        self._shed(budget.surplus(self.slots.values(), limits.MAX_STREAM_COST))

    def _shed(self, slots: list[Slot]) -> None:
        for slot in slots:
            reason = budget.crowded_out(slot)
            self.shed += 1
            logs.warning("private receiver shed", stream=self._name, cost=round(slot.cost, 4))
            self.remove(slot.name, reason)
            self._tell_shed(slot.name, reason)
