"""Broadcast FM's difference channel, which runs in step with the sum, in the rows under it."""

from collections.abc import Callable

from kalrx.compiled.chain import Chain
from kalrx.compiled.stacked import Stacked
from kalrx.modes.plan import Plan

Steps = Callable[[Chain], object]
"""Adds stages to a chain."""


def both(chain: Chain, plan: Plan, split: int, main: Steps, side: Steps | None = None) -> None:
    """Add `main`. In stereo that takes the first `split` rows, and `side`, or its like, takes the rest."""
    if not plan.config.stereo:
        main(chain)
        return
    upper, lower = Chain(chain.clock), Chain(chain.clock)
    main(upper)
    (side or main)(lower)
    if upper.program and lower.program:
        for first, second in zip(upper.program.stages, lower.program.stages, strict=True):
            chain.add(Stacked(first, second, split))
            split = first.rows(split)
