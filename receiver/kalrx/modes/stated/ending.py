"""From the smoother's estimates to the output."""

from fractions import Fraction
from functools import partial

from kalrx.carrier.trend import Trend
from kalrx.compiled.chain import Chain
from kalrx.design import losses
from kalrx.front.resampler import Resampler
from kalrx.modes.front import resample
from kalrx.modes.plan import Plan
from kalrx.modes.stated.front import decimation
from kalrx.modes.stated.smoothing import add_error, smoother_of
from kalrx.stated.fork import Fork


def finish(chain: Chain, plan: Plan, rate: Fraction) -> None:
    smoother = smoother_of(chain)
    passes = min(plan.bandwidth, 0.44 * min(float(rate), chain.rate))
    if plan.config.bandwidth:
        smoother.losses.append(partial(losses.output_filter, passes / chain.rate))
    if smoother.rows > 2:
        chain.add(Fork([_end(Chain(chain.clock), plan, rate, passes) for _ in range(smoother.rows - 1)]))
    else:
        _end(chain, plan, rate, passes)


def _end(chain: Chain, plan: Plan, rate: Fraction, passes: float) -> Chain:
    config, fm = plan.config, plan.config.mode == "fm"
    # FM's mistuning looks like a steady part of the message, which a message that drifts has of its own.
    if fm and plan.tracked and plan.message.stationary:
        mistuning = chain.add(Trend(chain.clock, "frequency", plan.trend_step, hertz=plan.deviation))
        add_error(chain, lambda: mistuning.error)
    if config.bandwidth:
        # FM's estimate is late when its model sums the message at a lower rate.
        late, stops = fm * (decimation(plan) - 1) / 2 / config.sample_rate, losses.OUTPUT_SKIRT * passes
        resample(chain, rate, passes, stops, rejection=losses.OUTPUT_REJECTION, filtered=1, advance=late)
    elif (chain.clock.rate / rate).denominator > 1:
        resample(chain, rate, 0.4 * chain.rate, 0.6 * chain.rate, filtered=1)
    elif rate != chain.clock.rate:  # The best estimate at an instant is not a filtered one.
        chain.add(Resampler(chain.clock, rate))
    return chain
