"""What a receiver costs, found by running it on noise before it comes near a stream."""

import json
import sys
import time
from typing import NamedTuple

import numpy as np

import kalrx
from kalrx.config import Config
from kalrx_server.settings import limits
from kalrx_server.work import engine

clock = time.perf_counter if sys.platform == "win32" else time.thread_time
"""A thread's own work, whatever else the machine does. On Windows that counts only in steps of 16 ms."""
_STEP_SECONDS = 0.1
_ENOUGH_SECONDS = 0.01
"""Of work. A costly receiver is timed on fewer samples."""
_REMEMBERED = 512


class Cost(NamedTuple):
    share: float
    """Of a core, at the stream's own speed."""
    build: float
    """Seconds."""

    @property
    def heavy(self) -> bool:
        return self.share > limits.APART_COST or self.build > limits.APART_BUILD_SECONDS


_known: dict[str, Cost] = {}


def measure(config: Config) -> Cost:
    """What one more of it adds to a bank, or all that it takes if it is too heavy to join one."""
    key = json.dumps(config.to_dict() | {"carrier": 0}, sort_keys=True)
    if (cost := _known.get(key)) is None:
        cost = _timed(config, 1)
        if cost.share < 1 and cost.build < 10 * limits.APART_BUILD_SECONDS:
            pair = _timed(config, 2)
            # The floor keeps the noise of a difference from making it free.
            share = min(max(pair.share - cost.share, cost.share / 10), cost.share)
            added = Cost(share, min(cost.build, pair.build / 2))
            cost = cost if added.heavy else added
        if len(_known) >= _REMEMBERED:
            _known.clear()
        _known[key] = cost
    return cost


def _timed(config: Config, copies: int) -> Cost:
    began = clock()
    bank = kalrx.Bank([config] * copies)
    build, rate = clock() - began, config.sample_rate
    most = min(engine.step_samples(rate, bank.receivers[0].output_rate), max(int(rate * _STEP_SECONDS), 1))
    noise = np.random.default_rng(0).standard_normal(2 * most, np.float32)
    samples = noise[:most] if config.format[0] == "r" else noise.view(np.complex64)

    def run(count: int) -> float:
        began = clock()
        bank.process(samples[:count], return_exceptions=True)
        return clock() - began

    count = max(most // 64, 1)
    # Only a second slow run counts, because the first may have loaded a kernel.
    while count < most and (run(count) < _ENOUGH_SECONDS or run(count) < _ENOUGH_SECONDS):
        count = min(4 * count, most)
    return Cost(min(run(count), run(count)) * rate / count, build)
