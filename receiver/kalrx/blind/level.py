"""The scale of AM's message, which is its carrier's."""

import numpy as np

from kalrx.compiled.frame import Facts
from kalrx.compiled.jit import helper


class Level:
    """AM's carrier over the last three seconds."""

    power: float
    spread: float
    """Its relative variance."""
    age: int


@helper
def scale(s: Level, facts: Facts, swing: float, error: float) -> float:
    """The gain that puts a frame in the message's units, or silences it while there is no carrier.

    A flat fade is undone at once. In a selective one, or a beat with another station, the carrier varies
    alone, so its mean is used. No carrier is weaker than the `swing` that it bears, and one lost in the
    `error` is not worth dividing by.
    """
    now = max(facts.level, 1e-18)
    s.age = 0 if facts.level <= 0 else 1 if facts.fresh else s.age + 1
    if not s.age:
        return 0.0
    rate = max(1 / 384, 1 / s.age)
    s.power = min(s.power + (now * now - s.power) * rate, 100 * (now * now + swing))
    s.spread += ((now / np.sqrt(s.power) - 1) ** 2 + 1e-30 - s.spread) * rate
    share = min(max(facts.selective * max(40, 8 / (s.spread + 1e-4)) - 0.4, 0.0), 1.0)
    carrier = max(now * (1 - share) + np.sqrt(s.power) * share, 0.7 * np.sqrt(swing))
    return carrier / (carrier * carrier + error)
