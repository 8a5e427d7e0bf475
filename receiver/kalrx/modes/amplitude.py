"""AM and DSB with a learned message."""

import numpy as np

from kalrx.blind import witness
from kalrx.blind.floor import Floor
from kalrx.blind.sidebands import Sidebands
from kalrx.carrier.envelope import Envelope
from kalrx.carrier.suppressed import Suppressed
from kalrx.compiled.frame import Framing
from kalrx.modes.arms import Arms, channel, constant, known, skirt_of, working_rate
from kalrx.modes.front import is_sound, resample, track
from kalrx.modes.plan import Plan


def double_sideband(plan: Plan) -> Arms:
    config, edge = plan.config, plan.bandwidth + max(plan.capture, 50 * plan.pace)
    rate = working_rate(plan, 1.25 * plan.bandwidth)
    chain, _ = channel(plan, edge, max(rate, working_rate(plan, edge)))
    if plan.tracked:
        track(chain, plan, min(edge + skirt_of(plan, edge) / 3, chain.rate / 2), framed=True)
    if config.mode == "am" and plan.capture > plan.bandwidth / 2 and rate < chain.clock.rate:
        passes = plan.bandwidth + 60 * plan.pace  # The envelope must not hear the rest of a wide search.
        resample(chain, rate, passes, min(float(rate) - passes, 1.5 * passes), rejection=60)
    side = {"upper": 1, "lower": -1}.get(config.sideband, 0)
    source = known(plan, side, chain.rate)
    if source is None and side:
        source = Floor(side, np.zeros_like, config.notch is not False)
    source = source or (witness.OtherArm() if config.notch is False else Sidebands(config.mode == "am"))
    if config.mode == "dsb":
        framing = Suppressed() if plan.tracked else Framing()
        return Arms(chain, source, constant(1 / (config.amplitude or 1)), framing)
    framing = Envelope(plan.trend_step, plan.pace, is_sound(plan), scales=not config.amplitude)
    return Arms(chain, source, constant(1 / ((config.amplitude or 1) * config.index)), framing)
