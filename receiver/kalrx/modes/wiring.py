"""A whole receiver as one chain: samples in; rows of estimate, innovation, perhaps presence and side out."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from kalrx.carrier.trend import Trend
from kalrx.compiled.block import Clock, exact
from kalrx.compiled.chain import Chain
from kalrx.config import Config
from kalrx.front.resampler import Resampler
from kalrx.modes import blind, stated
from kalrx.modes.arms import working_rate
from kalrx.modes.front import resample
from kalrx.modes.listening import refuse_squelch
from kalrx.modes.plan import Plan
from kalrx.modes.stereo import both
from kalrx.stated.pointwise import Apply, over_level, with_lock

_LEAST_HOP = 4
"""Samples. Shorter frames say too little of a spectrum."""


def output_rate(plan: Plan) -> Fraction:
    config = plan.config
    if config.output_rate:
        return exact(config.output_rate)
    if config.message and not config.bandwidth:
        return plan.clock.rate
    return working_rate(plan, 1.25 * plan.bandwidth)


def wire(plan: Plan) -> Chain:
    return stated.wire(plan, output_rate(plan)) if plan.config.message else _blind(plan)


def _blind(plan: Plan) -> Chain:
    config, arms = plan.config, blind.FRONTS[plan.config.mode](plan)
    chain, ending = arms.chain, Chain(Clock(arms.chain.clock.rate, 0))
    _finish(ending, plan)
    hop = blind.hop(plan, chain.rate, _budgeted(chain, plan) + ending.delay)
    if hop >= _LEAST_HOP or config.lag is None:
        blind.estimate(arms, plan, max(hop, _LEAST_HOP))
    else:
        refuse_squelch(plan)
        if config.mode == "am":
            chain.add(Apply(chain.clock, (lambda x: x[:3]) if plan.tracked else with_lock))
            chain.add(Trend(chain.clock, "level", plan.trend_step))
        if config.mode == "am" and not config.amplitude:
            chain.add(Apply(chain.clock, over_level))
        stated.learned(chain, plan, float(abs(arms.equaliser(np.zeros(1))[0])))
        if config.deemphasis:
            stated.deemphasise(chain, config.deemphasis)
    both(chain, plan, 3, lambda each: _finish(each, plan))
    return chain


def _budgeted(chain: Chain, plan: Plan) -> float:
    """The front's delay when it is not shared, so that a bank's frames are those of a receiver alone."""
    if not chain.source:
        return chain.delay
    return _delay_alone(plan.config.model_copy(update={"carrier": 0.0}), plan.real)


@lru_cache(maxsize=64)
def _delay_alone(config: Config, real: bool) -> float:
    return blind.FRONTS[config.mode](Plan(config, real, 0)).chain.delay


def _finish(chain: Chain, plan: Plan) -> None:
    """From the estimator's rate to the output's. Nothing is left above the bandwidth to alias."""
    rate = output_rate(plan)
    slow, top = min(float(rate), chain.rate), plan.bandwidth + 80 * plan.pace
    if rate == chain.clock.rate:
        return
    if 2 * top <= slow and (chain.clock.rate / rate).denominator == 1:
        chain.add(Resampler(chain.clock, rate))
    else:
        passes = min(top, 0.44 * slow)
        stops = max(chain.rate - top, 0.56 * chain.rate) if 2 * top <= slow else slow - passes
        resample(chain, rate, passes, stops, rejection=70, filtered=1)
