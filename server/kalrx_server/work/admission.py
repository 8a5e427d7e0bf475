"""What a back end checks before it takes a change."""

from collections.abc import Sequence

from kalrx.config import Config
from kalrx.errors import KalrxError
from kalrx.radio import devices
from kalrx.validation import shorten
from kalrx_server import sources
from kalrx_server.errors import Refusal, full
from kalrx_server.settings import bands, limits
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import (
    Json,
    SimulatorSource,
    SoapySource,
    StdinSource,
    StreamSpec,
    receiver_config,
)
from kalrx_server.sources.policy import Policy
from kalrx_server.work import budget, engine
from kalrx_server.work.cost import Cost, measure


class Admission:
    def __init__(self, options: Options, policy: Policy) -> None:
        self._options, self._policy = options, policy
        self._worker = engine.Worker("config", 4)
        self._trials = {False: engine.Worker("trial", 4), True: engine.Worker("private-trial", 4)}

    async def stream(self, keys: Json, new: bool, others: Sequence[StreamSpec]) -> StreamSpec:
        """The stream, with what its source supplies."""
        self.room_for(spec := StreamSpec.parse(keys), new, others)
        return await self._worker(sources.complete, spec, self._policy)

    def room_for(self, spec: StreamSpec, new: bool, others: Sequence[StreamSpec]) -> None:
        if new and len(others) >= self._options.max_streams:
            raise full("streams", self._options.max_streams, "--max-streams")
        if spec.monitor and sum(bool(each.monitor) for each in others) >= self._options.max_monitors:
            raise full("monitored streams", self._options.max_monitors, "--max-monitors")
        used = [each.source for each in others]
        if isinstance(spec.source, StdinSource) and spec.source in used:
            raise Refusal(409, "source: another stream reads standard input")
        radios = [devices.parse(each.device) for each in used if isinstance(each, SoapySource)]
        if isinstance(spec.source, SoapySource) and devices.parse(spec.source.device) in radios:
            raise Refusal(409, "source.device: another stream has that radio")
        simulators = sum(isinstance(each, SimulatorSource) for each in used)
        if isinstance(spec.source, SimulatorSource) and simulators >= limits.MAX_SIMULATORS:
            raise Refusal(429, f"the server has its limit of {limits.MAX_SIMULATORS} simulators")

    async def fit(self, spec: StreamSpec, receivers: dict[str, Json]) -> None:
        """Refuse a stream on which one of its receivers could not run, and would not be parked."""
        for name, keys in receivers.items():
            if bands.parked(spec, keys):
                continue
            try:
                await self._worker(lambda each: engine.build(receiver_config(spec, each)[1]), keys)
            except KalrxError as error:
                raise Refusal(409, f"receiver {shorten(name)} would not fit the stream: {error}") from None

    def one_more_receiver(self, present: int) -> None:
        if present >= self._options.max_receivers:
            raise full("receivers", self._options.max_receivers, "--max-receivers")

    async def trial(self, config: Config, private: bool) -> tuple[float, Cost]:
        """Design and time a receiver, away from every stream. Gives its output rate too."""
        rate, cost = await self._trials[private](
            lambda: (engine.build(config, private).output_rate, measure(config))
        )
        if private and cost.share > limits.MAX_PRIVATE_COST:
            raise budget.too_costly(cost.share)
        return rate, cost

    def close(self) -> None:
        for worker in self._worker, *self._trials.values():
            worker.close()
