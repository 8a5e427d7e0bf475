"""From the input to the signal at zero frequency, in noise that is still white."""

from dataclasses import replace

import numpy as np

from kalrx.carrier.tracker import CarrierLoop
from kalrx.compiled.block import power_of_two
from kalrx.compiled.chain import Chain
from kalrx.modes.front import resample, track, tune
from kalrx.modes.plan import Plan
from kalrx.stated.bridge import Bridge
from kalrx.stated.pointwise import Apply, blanked_as_missing


def decimation(plan: Plan) -> int:
    """With a bandwidth stated, the filter need run no faster than the whole signal is wide."""
    config, noise, sent = plan.config, plan.config.noise, plan.message.as_sent
    if not config.bandwidth or config.waveform or config.exact_start:
        return 1
    if noise and (noise.correlation or not noise.variance):
        return 1
    swing = {"fm": plan.deviation, "pm": config.index * plan.corner}.get(config.mode, 0) * sent.power**0.5
    if swing and not sent.stationary:
        return 1
    corner = max([plan.corner, *plan.corners(noise.colored if noise else None)])
    rate = max(4 * config.bandwidth, 16 * corner) + 12 * swing + 4 * plan.capture
    if plan.gain == 2 and not plan.side and image_offset(plan) < rate:
        return 1
    return power_of_two(config.sample_rate / rate)


def has_image(plan: Plan) -> bool:
    """Whether the front leaves the image that real samples have."""
    return plan.gain == 2 and decimation(plan) == 1


def front(plan: Plan) -> Chain:
    """Only the Kalman filter knows what to do with a missing sample, so it is bridged for other blocks."""
    factor, config = decimation(plan), plan.config
    if not plan.mixed:  # A waveform's phase is not a sine's.
        plan = replace(plan, config=config.model_copy(update={"phase": 0.0}))
    if config.offset:  # What is shared would still hold it.
        plan = replace(plan, shared=None)
    levelled = config.mode == "am" and not config.amplitude
    direct = factor == 1 and not (plan.tracked or plan.side or levelled)
    if direct and not plan.blanker:
        return tune(plan, fill=np.nan)
    rate = plan.clock.rate / factor
    chain = tune(plan, 0.55 * float(rate) if factor > 1 else None)
    if factor > 1:
        resample(chain, rate, 0.45 * float(rate), 0.55 * float(rate))
    if not chain.source:
        chain.blocks.insert(0, Bridge(plan.clock))
    if direct:
        chain.add(Apply(chain.clock, blanked_as_missing))
    return chain


def bridge_of(chain: Chain) -> Bridge | None:
    first = chain.source.before if chain.source else chain.blocks[0]
    return first if isinstance(first, Bridge) else None


def image_offset(plan: Plan) -> float:
    """Hz from the signal to the image that real samples have."""
    rate = plan.config.sample_rate
    return abs((2 * float(plan.frequency) / rate + 0.5) % 1 - 0.5) * rate


def folding(plan: Plan) -> list[str]:
    """A warning if real samples cannot tell the signal from its image."""
    config, sent = plan.config, plan.message.as_sent
    if plan.gain == 1 or not sent.stationary or config.mode in ("am", "dsb"):
        return []
    swing = plan.deviation if config.mode == "fm" else config.index * plan.corner
    needed = plan.slowest / 12 if plan.side else 3 * swing * sent.power**0.5
    if image_offset(plan) / 2 >= needed:
        return []
    return [
        f"carrier: in real samples it should be {needed:.3g} Hz or more from 0 and from half the rate, or "
        "the signal meets its image and error_variance may be far too low"
    ]


def follow_carrier(chain: Chain, plan: Plan, step: float = 0.0) -> CarrierLoop:
    return track(chain, plan, min(plan.bandwidth + plan.capture, chain.rate / 2), step)
