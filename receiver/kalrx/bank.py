"""Many receivers on one stream, sharing one forward FFT."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, overload

from numpy.typing import ArrayLike, NDArray

from kalrx.blocks.base import Rows, join
from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx.modes.plan import Shared
from kalrx.receiver import Receiver, _as_samples, _check_count, _padding
from kalrx.result import Result

__all__ = ["Bank"]

_SLICE = 1 << 20
"""Samples that are transformed together. It bounds the memory that one call takes."""


class Bank:
    """Receivers with one `sample_rate`, each with its own frequency, mode and output rate.

    Results are those of separate receivers, a few milliseconds later. With `threads` above 1, receivers
    run side by side. Feed the bank, never its receivers.
    """

    def __init__(
        self, configs: Iterable[Mapping[str, Any] | Config] = (), start: int = 0, threads: int = 1
    ) -> None:
        self._position, self._shared = _check_count("start", start), Shared()
        self._receivers: list[Receiver] = []
        self._real: bool | None = None
        self._threads = max(threads, 1)
        self._pool = ThreadPoolExecutor(threads, "kalrx-bank") if threads > 1 else None
        for config in configs:
            self.add(config)

    @property
    def receivers(self) -> tuple[Receiver, ...]:
        """In the order of the results."""
        return tuple(self._receivers)

    def add(self, config: Mapping[str, Any] | Config) -> Receiver:
        """A new last receiver, which starts at the next sample."""
        config = Config.parse(config)
        if self._receivers and config.sample_rate != (rate := self._receivers[0].config.sample_rate):
            raise ConfigError(f"sample_rate: should be {rate:g}, like the bank's other receivers")
        receiver = Receiver.__new__(Receiver)
        receiver._begin(config, self._position, self._real, self._shared)
        self._receivers.append(receiver)
        return receiver

    def remove(self, receiver: Receiver) -> None:
        self._receivers.remove(receiver)
        if not self._receivers:
            self._shared.channelizers.clear()

    def retune(self, receiver: Receiver, config: Mapping[str, Any] | Config) -> None:
        """As `Receiver.retune`."""
        self._receivers[self._receivers.index(receiver)].retune(config)

    @overload
    def process(self, chunk: ArrayLike, return_exceptions: Literal[False] = False) -> list[Result]: ...
    @overload
    def process(self, chunk: ArrayLike, return_exceptions: bool) -> list[Result | Exception]: ...
    def process(
        self, chunk: ArrayLike, return_exceptions: bool = False
    ) -> list[Result] | list[Result | Exception]:
        """Each receiver's result. With `return_exceptions`, one that fails gives its error instead."""
        samples = _as_samples(chunk, wide=any(each.config.offset for each in self._receivers))
        for receiver in self._receivers:
            receiver._meet(samples)
        if self._real is None and len(samples):
            self._real = samples.dtype.kind == "f"
        outputs = self._feed(samples[at : at + _SLICE] for at in range(0, len(samples), _SLICE))
        self._position += len(samples)
        results = [
            parts if isinstance(parts, Exception) else receiver._result(join(parts))
            for receiver, parts in zip(self._receivers, outputs, strict=True)
        ]
        if not return_exceptions:
            _raise_first(results)
        return results

    def flush(self) -> list[Result]:
        """As `Receiver.flush`."""
        return self._break(0)

    def skip(self, count: int) -> list[Result]:
        """As `Receiver.skip`."""
        if not _check_count("count", count):
            return [receiver.skip(0) for receiver in self._receivers]
        return self._break(int(count))

    def _break(self, count: int) -> list[Result]:
        self._position += count
        tails = [receiver._tail() for receiver in self._receivers]
        outputs = self._feed(_padding(max((tail.needed for tail in tails), default=0)))
        self._shared.channelizers.clear()
        for receiver in self._receivers:
            receiver._restart(self._position)
        return [
            tail.complete([] if isinstance(parts, Exception) else parts)
            for tail, parts in zip(tails, outputs, strict=True)
        ]

    def _feed(self, slices: Iterable[NDArray[Any]]) -> list[list[Rows] | Exception]:
        outputs: list[list[Rows] | Exception] = [[] for _ in self._receivers]

        def run(samples: NDArray[Any], first: int) -> None:
            for i in range(first, len(outputs), self._threads):
                if isinstance(parts := outputs[i], list):
                    try:
                        parts.append(self._receivers[i]._feed(samples))
                    except Exception as error:
                        outputs[i] = error

        for samples in slices:
            for channelizer in self._shared.channelizers.values():
                channelizer.process(_as_samples(samples))
            if self._pool:
                list(self._pool.map(run, [samples] * self._threads, range(self._threads)))
            else:
                run(samples, 0)
        return outputs


def _raise_first(results: list[Result | Exception]) -> None:
    for result in results:
        if isinstance(result, Exception):
            raise result
