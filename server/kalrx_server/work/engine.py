"""The engine as a server uses it: off the event loop, and within the server's limits."""

import asyncio
import math
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

import kalrx
from kalrx.config import Config
from kalrx.errors import ConfigError, KalrxError
from kalrx_server import logs
from kalrx_server.settings import limits

T = TypeVar("T")


class Worker:
    """Threads of one's own, so that slow work elsewhere cannot hold this up. One thread keeps order."""

    def __init__(self, name: str, threads: int = 1) -> None:
        self._pool = ThreadPoolExecutor(min(threads, os.cpu_count() or 1), f"kalrx-{name}")

    async def __call__(self, function: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._pool, function, *arguments)

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Queue work that must be done even if the caller is being cancelled."""
        return self._pool.submit(function, *arguments)

    def close(self) -> None:
        self._pool.shutdown(wait=False)


def warm_up() -> None:
    from kalrx import receiver
    from kalrx.radio.balance import Balance

    receiver.warm_up()
    Balance(1).process(np.zeros(1, np.complex64))


def build(config: Config, private: bool = False) -> "kalrx.Receiver":
    """A receiver, or a ConfigError if the engine or the server would not run it."""
    try:
        receiver = kalrx.Receiver(config)
    except KalrxError:
        raise
    except Exception as error:
        logs.fault("design failed", error, config=config.to_dict())
        raise ConfigError(f"no receiver could be designed for this config ({type(error).__name__})") from None
    rate = receiver.output_rate
    lag = abs(config.lag or 0) + sum(config.lags)
    if config.infinite_lag:
        lag += receiver.gains()["lag"] / receiver.gains()["rate"]
    if lag * rate > limits.MAX_LAG_SAMPLES:
        raise ConfigError(
            f"lag: a server takes at most {limits.MAX_LAG_SAMPLES} output samples in all, "
            f"which is {limits.MAX_LAG_SAMPLES / rate:g} s here, not {lag:g}"
        )
    longest = min(
        limits.MAX_DELAY_SAMPLES / config.sample_rate, limits.MAX_PRIVATE_DELAY if private else math.inf
    )
    if receiver.delay > longest:
        raise ConfigError(
            f"the receiver's delay would be {receiver.delay:.3g} s, but the limit is {longest:.3g} s; "
            "give a shorter lag, or a higher bandwidth, low_cut or output_rate"
        )
    if private and rate > limits.MAX_PRIVATE_RATE:
        raise ConfigError(
            f"output_rate: a private receiver gives at most {limits.MAX_PRIVATE_RATE} S/s, not {rate:g}"
        )
    return receiver


def step_samples(sample_rate: float, output_rate: float) -> int:
    """The most input for one call."""
    return max(1, int(min(2**18, limits.MAX_RESULT_SAMPLES * sample_rate / output_rate)))
