"""One stream's signal processing: bytes in, encoded frames out. It runs on the stream's own thread."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import kalrx
from kalrx.config import Config
from kalrx.errors import KalrxError
from kalrx.io.samples import SampleDecoder, Samples
from kalrx.radio.balance import Balance
from kalrx.result import Result
from kalrx_server import logs
from kalrx_server.errors import Refusal
from kalrx_server.output.listeners import Fanout
from kalrx_server.output.spectrum import Block
from kalrx_server.output.views import encoder
from kalrx_server.settings.specs import Json, StreamSpec
from kalrx_server.work import engine
from kalrx_server.work.splice import Splice

Deliveries = list[Callable[[], None]]
"""To be called on the event loop."""
_STEP_SECONDS = 0.2
_LONGEST_RETRY = 60.0


@dataclass(eq=False)
class Slot:
    """A receiver's place on a stream. Its listeners stay while the receiver is retuned or rebuilt."""

    name: str
    keys: Json
    """As stored."""
    fanout: Fanout = field(default_factory=lambda: Fanout(encoder))
    config: Config | None = None
    receiver: "kalrx.Receiver | None" = None
    splice: Splice | None = None
    output_rate: float | None = None
    delay: float | None = None
    frequency: float | None = None
    """On the dial, if the stream has a centre."""
    cost: float = 0.0
    """Share of a core."""
    apart: bool = False
    latest: Result | None = None
    error: str | None = None
    parked: bool = False
    """It is outside the band, as `error` says."""
    failures: int = 0
    retry_at: float = 0.0

    @property
    def private(self) -> bool:
        return "/" in self.name

    @property
    def notice(self) -> Json:
        """What a listener is told when it joins, and after every change."""
        facts = {
            "output_rate": self.output_rate,
            "delay": self.delay,
            "error": self.error,
            "parked": self.parked,
        }
        return {"type": "receiver", "config": self.keys, "frequency": self.frequency} | facts

    def announce(self) -> None:
        self.fanout.tell(self.notice)

    def status(self) -> Json:
        latest = self.latest
        return (latest.status if latest else {"locked": False, "signal": False}) | {
            "state": "parked" if self.parked else "failed" if self.error else "running",
            "error": self.error,
            "failures": self.failures,
            "output_rate": self.output_rate,
            "delay": self.delay,
            "cost": round(self.cost, 5),
            "apart": self.apart,
            "error_variance": latest and latest.error_variance,
            "position": latest and latest.start + len(latest.estimate),
            **self.fanout.counts(),
        }


class Pipeline:
    def __init__(self, name: str, spec: StreamSpec, spectra: Fanout, position: int = 0) -> None:
        self._name, self._spectra = name, spectra
        self._decoder = SampleDecoder(spec.datatype)
        self._bank = kalrx.Bank([], start=position)
        self._slots: set[Slot] = set()
        self._failed: set[Slot] = set()
        self._balance: Balance | None = None
        self.spec = self._balanced_for = spec
        self.position = position
        self._size_steps()

    def tune(self, slot: Slot, config: Config, output_rate: float | None = None) -> None:
        """Start a slot's receiver, or retune it to give `output_rate`. A refusal changes nothing."""
        old = slot.receiver if slot in self._slots else None
        if old is None:
            slot.receiver, slot.splice = self._bank.add(config), None
        elif output_rate not in (None, old.output_rate):
            slot.receiver = self._bank.add(config)
            if slot.splice:
                self._bank.remove(old)
            else:
                slot.splice = Splice(old, self.position / self.spec.rate)
        elif config != slot.config:
            self._bank.retune(old, config)
        assert slot.receiver
        self._slots.add(slot)
        self._failed.discard(slot)
        slot.config, slot.error, slot.parked = config, None, False
        slot.output_rate, slot.delay = slot.receiver.output_rate, slot.receiver.delay
        self._size_steps()

    def remove(self, slot: Slot) -> None:
        self._failed.discard(slot)
        if slot.receiver and slot in self._slots:
            self._end_splice(slot)
            self._bank.remove(slot.receiver)
            self._slots.remove(slot)
        slot.receiver = slot.latest = slot.splice = None
        self._size_steps()

    def park(self, slot: Slot, reason: str) -> None:
        self.remove(slot)
        slot.config, slot.error, slot.parked = None, reason, True

    def gains(self, slot: Slot) -> Json:
        if slot.receiver is None:
            raise Refusal(409, f"the receiver is not running: {slot.error}")
        return slot.receiver.gains()

    def step(self, work: bytes | int) -> Deliveries:
        """Process samples, or pass over a count of lost ones."""
        deliveries = self._retry() if self._failed else []
        slots, receivers, start = list(self._slots), tuple(self._bank.receivers), self.position
        results: Sequence[Result | Exception]
        try:
            if isinstance(work, int):
                self.position += work
                results = self._bank.skip(work) if work else self._bank.flush()
            else:
                samples = self._balanced(self._decoder.decode(work))
                self.position += len(samples)
                rows = self._spectra.encode(Block(samples, start, self.spec.rate, self.spec.frequency))
                deliveries.append(partial(self._spectra.deliver, rows))
                results = self._bank.process(samples, return_exceptions=True)
        except Exception as error:
            # The fault is in what the receivers share, so they all begin again.
            self._bank, self._slots = kalrx.Bank([], start=self.position), set()
            results = [error] * len(receivers)
        outcomes: dict[object, Result | Exception] = dict(zip(receivers, results, strict=True))
        for slot in slots:
            try:
                for result in self._results(slot, outcomes, isinstance(work, int)):
                    if len(result.estimate) and slot.fanout.wanted:
                        deliveries.append(partial(slot.fanout.deliver, slot.fanout.encode(result)))
            except Exception as error:
                self.fail(slot, error)
                deliveries.append(slot.announce)
        return deliveries

    def fail(self, slot: Slot, error: Exception) -> None:
        """Take a receiver out. It is built anew after a pause that doubles with each failure."""
        self.remove(slot)
        slot.error = str(error) if isinstance(error, KalrxError) else f"internal {type(error).__name__}"
        slot.parked = False
        slot.retry_at = time.monotonic() + min(2.0 ** min(slot.failures, 10), _LONGEST_RETRY)
        slot.failures += 1
        self._failed.add(slot)
        if isinstance(error, KalrxError):
            logs.warning("receiver failed", stream=self._name, receiver=slot.name, error=slot.error)
        else:
            logs.fault("receiver failed", error, stream=self._name, receiver=slot.name)

    def _balanced(self, samples: Samples) -> Samples:
        spec = self.spec
        if not spec.balanced:
            return samples
        self._balance = self._balance or Balance(spec.rate)
        if spec is not self._balanced_for:  # Both faults change with the frequency and the gain.
            self._balanced_for = spec
            self._balance.relearn()
        return self._balance.process(samples)

    def _results(self, slot: Slot, outcomes: dict[object, Result | Exception], gap: bool) -> list[Result]:
        new = outcomes[slot.receiver]
        if isinstance(new, Exception):
            raise new
        slot.latest = new
        if not slot.splice:
            return [new]
        old = outcomes[slot.splice.old]
        if isinstance(old, Exception):
            raise old
        results = slot.splice.join(old, new)
        if gap or slot.splice.finished:
            self._end_splice(slot)
        return results

    def _end_splice(self, slot: Slot) -> None:
        if slot.splice:
            self._bank.remove(slot.splice.old)
            slot.splice = None

    def _retry(self) -> Deliveries:
        deliveries: Deliveries = []
        for slot in [each for each in self._failed if each.retry_at <= time.monotonic()]:
            if slot.config is not None:
                try:
                    self.tune(slot, slot.config)
                    deliveries.append(slot.announce)
                except Exception as error:
                    self.fail(slot, error)
        return deliveries

    def _size_steps(self) -> None:
        rate = self.spec.rate
        fastest = max((each.output_rate for each in self._bank.receivers), default=rate / 4)
        self.step_samples = min(engine.step_samples(rate, fastest), max(int(rate * _STEP_SECONDS), 1024))
