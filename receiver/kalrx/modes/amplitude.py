"""AM and DSB with a learned message."""

import numpy as np

from kalrx.blocks import noise
from kalrx.blocks.floor import Floor
from kalrx.blocks.pointwise import Apply, with_lock
from kalrx.blocks.sidebands import Sidebands
from kalrx.blocks.trend import Trend
from kalrx.modes.arms import Arms, channel, constant, known, skirt_of, working_rate
from kalrx.modes.front import track
from kalrx.modes.plan import Plan


def double_sideband(plan: Plan) -> Arms:
    config, edge = plan.config, plan.bandwidth + max(plan.capture, 50 * plan.pace)
    chain, _ = channel(plan, edge, working_rate(plan, max(edge, 1.25 * plan.bandwidth)))
    if plan.tracked:
        track(chain, plan, min(edge + skirt_of(plan, edge) / 3, chain.rate / 2))
    side = {"upper": 1, "lower": -1}.get(config.sideband, 0)
    source = known(plan, side, chain.rate)
    if source is None and side:
        source = Floor(side, np.zeros_like, config.notch is not False)
    source = source or (noise.OtherArm() if config.notch is False else Sidebands())
    if config.mode == "dsb":
        return Arms(chain, source, constant(1 / (config.amplitude or 1)))
    if not plan.tracked:
        chain.add(Apply(chain.clock, with_lock))
    chain.add(Trend(chain.clock, "level", plan.trend_step))
    if config.amplitude:
        return Arms(chain, source, constant(1 / (config.amplitude * config.index)), "shows")
    return Arms(chain, source, constant(1 / config.index), "scales")
