"""PM and FM with a learned message."""

from fractions import Fraction
from functools import partial
from math import ceil, tau

import numpy as np

from kalrx.blind import witness
from kalrx.carrier.echoes import Echoes
from kalrx.carrier.mistuning import Mistuning
from kalrx.carrier.phase_loop import PhaseLoop, Weighed
from kalrx.carrier.trend import Trend
from kalrx.compiled.frame import Framing
from kalrx.compiled.jit import Doubles
from kalrx.compiled.stacked import Kept
from kalrx.listening.pilot import Pilot
from kalrx.listening.rds import Rds
from kalrx.listening.tones import Signalling
from kalrx.models import broadcast
from kalrx.modes.arms import HOP, Arms, channel, constant, skirt_of, working_rate
from kalrx.modes.front import resample
from kalrx.modes.plan import Plan
from kalrx.modes.stereo import both

_WIDE = 25_000
"""Hz of deviation from which an echo some microseconds late ripples the envelope."""


def angle(plan: Plan) -> Arms:
    """PM and FM. The loops run at just the rate of the channel, where its noise is white."""
    config, fm = plan.config, plan.config.mode == "fm"
    swing = plan.deviation if fm else plan.bandwidth * min(config.index, 100)
    edge = plan.bandwidth + swing + plan.capture / 3  # The skirt takes the rest.
    if config.stereo:  # The subcarrier's sidebands reach further, and without them left leaks into right.
        edge = max(edge + plan.bandwidth, broadcast.TOP)
    unit, skirt = 1000 * Fraction(plan.pace), min(max(skirt_of(plan, edge), edge / 5), config.sample_rate / 8)
    # Steps of under a quarter of a turn can be averaged without ambiguity.
    loop_rate = unit * ceil(
        min(max(2 * edge + skirt, 4 * (swing + plan.capture) * fm), config.sample_rate) / unit
    )
    chain, _ = channel(plan, edge, loop_rate, skirt=skirt)
    fill = min(2 * edge + skirt, config.sample_rate) / chain.rate
    wide = fm and plan.deviation >= _WIDE
    if wide and config.trust:
        chain.add(Echoes(chain.clock, fill))
    chain.add(PhaseLoop(chain.clock, plan.capture, plan.pace, fm, fill, config.trust, wide))
    fast, rate = chain.rate, working_rate(plan, 1.25 * plan.bandwidth)
    if config.stereo:
        chain.add(Rds(chain.clock))
        chain.add(Pilot(chain.clock, plan.deviation, config.sample_rate))
    if not fm:
        chain.add(Trend(chain.clock, "phase", plan.trend_step, wide=config.index > 2))
        chain.add(Weighed(chain.clock))
    if rate != loop_rate:
        slow = min(float(rate), fast)
        passes = min(plan.bandwidth + 60 * plan.pace, 0.45 * slow)
        both(chain, plan, 5, lambda each: resample(each, rate, passes, slow - passes, rejection=60))
    if not fm:
        return Arms(chain, witness.OtherArm(), constant(tau / config.index), Framing(shows_station=True))
    if plan.tracked:
        chain.add(Mistuning(chain.clock, plan.trend_step, hertz=fast))
    both(
        chain, plan, 5, lambda main: main.add(Weighed(main.clock)), lambda side: side.add(Kept(side.clock, 2))
    )
    if plan.narrow_fm:
        chain.add(Signalling(chain.clock, fast, config.ctcss, config.dcs))

    def equaliser(f: Doubles, droops: bool = True) -> np.ndarray:
        """A step of phase is the mean of the message over the sample that has just ended."""
        mean = np.sinc(np.minimum(f / fast, 0.5)) / np.sinc(np.minimum(f / config.sample_rate, 0.5))
        mean = mean if droops else np.ones_like(f)
        late = np.exp(-1j * np.pi * f * (1 / fast - 1 / config.sample_rate))
        return fast / plan.deviation / (mean * late * (1 + 1j * tau * f * (config.deemphasis or 0)))

    leakage = (np.pi * plan.pace / (0.004 * HOP * fast)) ** 2
    return Arms(
        chain,
        witness.OtherArm(lambda f: 4 * np.sin(np.pi * f / fast) ** 2 + leakage),
        equaliser,
        Framing(shows_station=True),
        partial(equaliser, droops=False),
    )
