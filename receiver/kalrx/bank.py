"""Many receivers on one stream, sharing one forward FFT."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, Literal, overload

from numpy.typing import ArrayLike, NDArray

from kalrx.compiled.block import Clock, Rows, join
from kalrx.config import Config
from kalrx.errors import ConfigError
from kalrx.modes.plan import Shared
from kalrx.receiver import Receiver
from kalrx.result import Result
from kalrx.running.group import Group, joins, shares
from kalrx.running.samples import as_samples, check_count, padding
from kalrx.running.tuned import Tuned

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
        self._position, self._shared = check_count("start", start), Shared()
        self._members: dict[Receiver, Tuned] = {}
        self._real: bool | None = None
        self._threads = max(threads, 1)
        self._pool = ThreadPoolExecutor(threads - 1, "kalrx-bank") if threads > 1 else None
        for config in configs:
            self.add(config)

    @property
    def receivers(self) -> tuple[Receiver, ...]:
        """In the order of the results."""
        return tuple(self._members)

    def add(self, config: Mapping[str, Any] | Config) -> Receiver:
        """A new last receiver, which starts at the next sample."""
        config = Config.parse(config)
        if self._members and config.sample_rate != (rate := next(iter(self._members)).config.sample_rate):
            raise ConfigError(f"sample_rate: should be {rate:g}, like the bank's other receivers")
        tuned = Tuned(config, self._position, self._real, self._shared)
        self._members[receiver := Receiver(tuned)] = tuned
        return receiver

    def remove(self, receiver: Receiver) -> None:
        self._find(receiver)
        del self._members[receiver]
        self._shared.changed = True
        if not self._members:
            self._shared.channelizers.clear()

    def retune(self, receiver: Receiver, config: Mapping[str, Any] | Config) -> None:
        """As `Receiver.retune`."""
        self._find(receiver).retune(config)

    @overload
    def process(self, chunk: ArrayLike, return_exceptions: Literal[False] = False) -> list[Result]: ...
    @overload
    def process(self, chunk: ArrayLike, return_exceptions: bool) -> list[Result | Exception]: ...
    def process(
        self, chunk: ArrayLike, return_exceptions: bool = False
    ) -> list[Result] | list[Result | Exception]:
        """Each receiver's result. With `return_exceptions`, one that fails gives its error instead."""
        self._regroup()
        samples = as_samples(chunk, wide=self._wide)
        real = samples.dtype.kind == "f"
        if len(samples) and (real is not self._real or self._strangers):
            for tuned in self._members.values():
                tuned.meet(samples)
            self._real, self._shared.changed = (
                real if self._real is None else self._real,
                self._shared.changed or self._strangers,
            )
            self._regroup()
        results = self._results(samples) if 0 < len(samples) <= _SLICE else self._joined(samples)
        self._position += len(samples)
        if self._failure and not return_exceptions:
            raise self._failure
        return results

    def flush(self) -> list[Result]:
        """As `Receiver.flush`."""
        return self._break(0)

    def skip(self, count: int) -> list[Result]:
        """As `Receiver.skip`."""
        if not check_count("count", count):
            return [receiver.skip(0) for receiver in self._members]
        return self._break(int(count))

    def _find(self, receiver: Receiver) -> Tuned:
        if receiver not in self._members:
            raise ValueError("that receiver is not in this bank")
        return self._members[receiver]

    def _regroup(self) -> None:
        """Sort the receivers into groups, and those that Python must run one by one."""
        self._failure: Exception | None = None
        if not self._shared.changed and not any(joins(tuned) for _, tuned in self._loose):
            return
        members, self._shared.changed = list(self._members.values()), False
        self._loose: list[tuple[int, Tuned]] = [
            (at, tuned) for at, tuned in enumerate(members) if not joins(tuned)
        ]
        self._strangers = any(
            tuned.real is None or (tuned.config.format[0] == "r" and not tuned.real) for tuned in members
        )
        self._wide, self._groups = any(tuned.config.offset for tuned in members), []
        used = {source for tuned in members for source in tuned.running.sources}
        self._shared.channelizers = {
            key: each for key, each in self._shared.channelizers.items() if each in used
        }
        for source in used:
            places = [
                at for at, tuned in enumerate(members) if joins(tuned) and tuned.pipeline.sources[0] is source
            ]
            for some in shares(places, self._threads):
                self._groups.append(Group([members[at] for at in some], some))

    def _results(self, samples: NDArray[Any]) -> list[Result | Exception]:
        results: list[Any] = [None] * len(self._members)

        def alone(place: int, tuned: Tuned) -> None:
            try:
                results[place] = tuned.result(tuned.feed(samples))
            except Exception as error:
                results[place] = self._failure = error

        jobs = [partial(alone, *each) for each in self._loose]
        self._run(samples, jobs + [partial(group.results, len(samples), results) for group in self._groups])
        return results

    def _joined(self, samples: NDArray[Any]) -> list[Result | Exception]:
        outputs = self._feed(samples[at : at + _SLICE] for at in range(0, len(samples), _SLICE))
        return [
            parts if isinstance(parts, Exception) else tuned.result(join(parts))
            for tuned, parts in zip(self._members.values(), outputs, strict=True)
        ]

    def _break(self, count: int) -> list[Result]:
        self._regroup()
        self._position += count
        tails = [tuned.tail() for tuned in self._members.values()]
        outputs = self._feed(padding(max((tail.needed for tail in tails), default=0)))
        for channelizer in self._shared.channelizers.values():
            channelizer.restart(Clock(channelizer.front.clock.rate, self._position))
        for tuned in self._members.values():
            tuned.restart(self._position)
        return [
            tail.complete([] if isinstance(parts, Exception) else parts)
            for tail, parts in zip(tails, outputs, strict=True)
        ]

    def _feed(self, slices: Iterable[NDArray[Any]]) -> list[list[Rows] | Exception]:
        outputs: list[Any] = [[] for _ in self._members]

        def alone(samples: NDArray[Any], place: int, tuned: Tuned) -> None:
            try:
                if isinstance(outputs[place], list):
                    outputs[place].append(tuned.feed(samples))
            except Exception as error:
                outputs[place] = self._failure = error

        def together(samples: NDArray[Any], group: Group) -> None:
            for place, rows in zip(group.places, group.rows(len(samples)), strict=True):
                outputs[place].append(rows)

        for samples in slices:
            jobs = [partial(alone, samples, *each) for each in self._loose]
            self._run(samples, jobs + [partial(together, samples, group) for group in self._groups])
        return outputs

    def _run(self, samples: NDArray[Any], jobs: Iterable[Callable[[], None]]) -> None:
        for channelizer in self._shared.channelizers.values():
            channelizer.process(as_samples(samples), self._threads)
        waiting = iter(jobs)

        def work() -> None:
            for job in waiting:
                job()

        others = [self._pool.submit(work) for _ in range(self._threads - 1)] if self._pool else []
        work()
        for each in others:
            each.result()

    def __getstate__(self) -> dict[str, Any]:
        """A copy makes groups of its own."""
        self._shared.changed = True
        return self.__dict__
