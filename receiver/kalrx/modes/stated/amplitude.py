"""Baseband, DSB and AM: once the carrier is off, the message in white noise."""

from kalrx.carrier.trend import Trend
from kalrx.compiled.block import exact
from kalrx.compiled.chain import Chain
from kalrx.design import losses
from kalrx.errors import ConfigError
from kalrx.modes.plan import Plan
from kalrx.modes.stated.front import follow_carrier, front, has_image
from kalrx.modes.stated.smoothing import add_error, image_ripple, smooth_arm
from kalrx.stated.level import LessCarrier
from kalrx.stated.pointwise import (
    Amend,
    Apply,
    carrier_weight,
    over_level,
    weighted_and_locked,
    weighted_over_level,
    with_lock,
)
from kalrx.stated.waveform import Alongside, Correlator, Waveform


def coherent(plan: Plan) -> Chain:
    config, chain, image = plan.config, front(plan), has_image(plan)
    am = config.mode == "am"
    loop = follow_carrier(chain, plan) if plan.tracked else None
    span = max(2048, 8 * chain.rate / plan.slowest)
    carrier = chain.add(LessCarrier(chain.clock, config.amplitude or 0.0, image, span)) if am else None
    if image and not am:
        chain.add(Apply(chain.clock, lambda x: carrier_weight(x, 0.0)))
    gain = config.amplitude and config.amplitude * (config.index if am else 1)
    smooth_arm(chain, plan, gain, 1.0, image_ripple(plan) if image else None)
    if carrier and plan.message.as_sent.stationary:
        chain.add(Amend(chain.clock, carrier.require))
    if loop:
        power = plan.message.power + am / config.index**2
        add_error(chain, lambda: power * losses.in_phase(loop.phase_error))
    return chain


def over_its_carrier(plan: Plan) -> Chain:
    """AM with no stated amplitude: the carrier's level gives the scale."""
    config, chain, image = plan.config, front(plan), has_image(plan)
    if plan.tracked:
        follow_carrier(chain, plan)
    else:
        chain.add(Apply(chain.clock, with_lock))
    if image:
        chain.add(Apply(chain.clock, weighted_and_locked))
    level = chain.add(Trend(chain.clock, "level", plan.trend_step))
    chain.add(Apply(chain.clock, weighted_over_level if image else over_level))
    smooth_arm(chain, plan, config.index, None, image_ripple(plan) if image else None)
    power = plan.message.power + 1 / config.index**2
    add_error(chain, lambda: power * min(level.error / (level.value**2 + 1e-99), 1.0))
    return chain


def chopped(plan: Plan) -> Chain:
    """Any periodic carrier: multiply by it, and the rest is as for a sine (Van Trees, section 6.4.3).

    Coloured noise is not chopped with the message, so then the filter takes the samples as they are.
    """
    config, chain = plan.config, front(plan)
    waveform = Waveform(config.waveform or (), exact(config.carrier) / plan.clock.rate, config.phase or 0.0)
    if not waveform.power:
        raise ConfigError("waveform: is zero at every sample")
    if config.noise and config.noise.colored:
        chain.add(Alongside(chain.clock, waveform))
        gain = (config.amplitude or 1) * waveform.power**0.5
        smooth_arm(chain, plan, gain, 1.0, detector="chopped")
    else:
        chain.add(Correlator(chain.clock, waveform))
        smooth_arm(chain, plan, config.amplitude, 1 / waveform.power, waveform.ripple)
    return chain
