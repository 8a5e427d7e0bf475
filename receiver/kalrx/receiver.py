"""One receiver: chunks of samples in, estimates and innovations out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalrx.audio import Audio
from kalrx.compiled.ahead import compiling
from kalrx.compiled.block import empty, join
from kalrx.compiled.linkage import Entry
from kalrx.compiled.record import Rows
from kalrx.config import Config
from kalrx.modes.plan import Shared
from kalrx.result import Result
from kalrx.running.samples import as_samples, check_count, padding
from kalrx.running.tuned import Tuned

__all__ = ["Receiver", "warm_up"]


class Receiver:
    """A demodulator for one signal. `start` is the number of the first sample that it will be given.

    Samples are real or complex as the first chunk is. One receiver is for one thread at a time.
    """

    def __init__(self, config: Mapping[str, Any] | Config | Tuned, start: int = 0) -> None:
        self._tuned = (
            config if isinstance(config, Tuned) else Tuned(Config.parse(config), check_count("start", start))
        )

    @property
    def config(self) -> Config:
        return self._tuned.config

    @property
    def output_rate(self) -> float:
        """Output samples a second."""
        return self._tuned.rate

    @property
    def delay(self) -> float:
        """The longest time, in seconds, from a sample in to its estimate out."""
        return self._tuned.pipeline.delay

    @property
    def status(self) -> dict[str, Any]:
        """What the last result said, or would."""
        return self._tuned.status

    def gains(self) -> dict[str, Any]:
        """The gains now in use, JSON-ready."""
        return self._tuned.pipeline.chain.describe()

    def process(self, chunk: ArrayLike) -> Result:
        """Take the next samples, any number of them, and give the estimates that they complete."""
        config = self._tuned.config
        channels = config.width if config.channels or config.sensors else 0
        samples = as_samples(chunk, channels, bool(config.offset))
        self._tuned.meet(samples)
        size = self._tuned.slice
        if len(samples) <= size:
            return self._tuned.result(self._tuned.feed(samples))
        return self._tuned.result(
            join([self._tuned.feed(samples[at : at + size]) for at in range(0, len(samples), size)])
        )

    def flush(self) -> Result:
        """The estimates still held back. The receiver then starts afresh at the next sample."""
        return self._break(self._tuned.position)

    def skip(self, count: int) -> Result:
        """Say that `count` samples were lost. Gives the tail before the gap; `start` then jumps."""
        if not check_count("count", count):
            return self._tuned.result(empty(2, 0))
        return self._break(self._tuned.position + int(count))

    def _break(self, position: int) -> Result:
        tail = self._tuned.tail()
        result = tail.complete([self._tuned.feed(part) for part in padding(tail.needed)])
        self._tuned.restart(position)
        return result

    def reset(self) -> None:
        """Forget everything, and expect the first sample again."""
        self._tuned.reset()

    def retune(self, config: Mapping[str, Any] | Config) -> None:
        """Change the config without a break in the output. A config that is refused changes nothing."""
        self._tuned.retune(config)


def warm_up() -> None:
    """Compile or load every kernel, so that no later receiver waits for one."""
    with compiling(Entry.every):
        _run_stated()  # Python calls their kernels, so no other process can be asked for them by name.
    _run_blind()


def _run(configs: list[dict[str, Any]]) -> None:
    for config in configs:
        for samples in _noise(), _noise().view(np.complex64):
            Receiver({"sample_rate": 64_000, "carrier": 16_000, "bandwidth": None} | config).process(samples)


def _noise() -> Rows:
    return np.random.default_rng(0).standard_normal(1 << 14).astype(np.float32)


def _run_stated() -> None:
    stated: dict[str, Any] = {
        "message": {"order": 4, "corner": 500},
        "noise": {"variance": 1},
        "amplitude": 1,
    }
    small = stated | {"message": {"order": 1, "corner": 500}}
    configs = [
        {"mode": "dsb"} | stated,
        {"mode": "pm", "phase": 0} | small | {"noise": {"variance": 1e-3}},
        {"mode": "am", "exact_start": True} | small,
    ]
    _run(configs)
    broken = np.r_[_noise(), np.nan, _noise()]
    Receiver({"sample_rate": 64_000, "mode": "usb", "carrier": 16_000} | small).process(broken)


def _run_blind() -> None:
    _run([*({"mode": mode} for mode in ("am", "fm", "usb", "pm")), {"mode": "dsb", "noise": {"variance": 1}}])
    noise = _noise()
    Audio(8000).process(Receiver({"sample_rate": 1e6, "mode": "usb"}).process(noise))
    Receiver({"sample_rate": 480_000, "preset": "broadcast-fm", "stereo": True}).process(noise)
    banked = Tuned(Config(sample_rate=64_000, mode="usb", bandwidth=1000), 0, True, Shared())
    banked.pipeline.sources[0].process(noise)
    banked.feed(noise)
