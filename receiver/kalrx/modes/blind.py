"""The receivers for a message that the config does not describe."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, tau
from typing import Literal

import numpy as np

from kalrx import limits
from kalrx.blocks import noise
from kalrx.blocks.base import Chain, exact
from kalrx.blocks.estimator import HOPS, Equaliser, Estimator
from kalrx.blocks.mixer import Mixer
from kalrx.blocks.phase import PhaseLoop
from kalrx.blocks.pointwise import Apply, with_lock
from kalrx.blocks.trend import Trend
from kalrx.design.observation import noise_process
from kalrx.kernels.jit import Doubles
from kalrx.modes.front import resample, track, tune
from kalrx.modes.plan import Plan

_HOP = 8
"""Milliseconds between frames."""
_SKIRT = 500.0
"""Hz from a channel filter's passband to its stopband. A steeper one would leave the frames less time."""
_LADDER = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
"""The rates at which the estimator runs, in kS/s."""


@dataclass
class Arms:
    """A chain that ends in a message arm, and what the estimator needs to know of it."""

    chain: Chain
    noise: noise.NoiseSource
    equaliser: Equaliser = field(default=np.ones_like)
    carrier: Literal["none", "shows", "scales"] = "none"


def _skirt(plan: Plan, edge: float) -> float:
    return min(max(_SKIRT * plan.pace, edge / 8), plan.config.sample_rate / 8)


def working_rate(plan: Plan, edge: float) -> Fraction:
    """The least rate on the ladder that holds ±edge and its skirt, or else all of the input."""
    unit, needed = 1000 * Fraction(plan.pace), min(2 * edge + _skirt(plan, edge), plan.config.sample_rate)
    return unit * next((k for k in _LADDER if k * unit >= needed), 128 * ceil(needed / unit / 128))


def _channel(
    plan: Plan, edge: float, rate: Fraction, offset: Fraction = Fraction(0), skirt: float = 0
) -> tuple[Chain, noise.Shape]:
    """The band within `edge` of the carrier plus `offset`, at `rate`, and its filter's response."""
    skirt = skirt or _skirt(plan, edge)
    passes = min(edge, (min(float(rate), plan.config.sample_rate) - skirt) / 2)
    chain = tune(plan, passes + skirt, offset)
    before = chain.rate
    lowpass = resample(chain, rate, passes, passes + skirt)
    return chain, lambda f: lowpass.response(f / before)


def _known(plan: Plan, side: float, rate: float) -> noise.NoiseSource | None:
    stated = plan.config.noise
    if not stated:
        return None
    input_rate = plan.config.sample_rate
    colored = noise_process(stated.colored, input_rate, input_rate) if stated.colored else None

    def density(f: Doubles) -> Doubles:
        total = stated.variance + (colored.spectrum(f / input_rate) / plan.gain if colored else 0 * f)
        return total * plan.arm_noise(2.0 if abs(side) == 1 else 1.0, rate)

    return noise.Known(side, density)


def _constant(value: float) -> Equaliser:
    return lambda f: np.full_like(f, value)


def baseband(plan: Plan) -> Arms:
    edge = plan.bandwidth + 50 * plan.pace
    chain, response = _channel(plan, edge, working_rate(plan, 1.25 * plan.bandwidth))
    source = _known(plan, 0, chain.rate) or noise.Floor(0, response, bool(plan.config.notch))
    return Arms(chain, source, _constant(1 / (plan.config.amplitude or 1)))


def single_sideband(plan: Plan) -> Arms:
    """Weaver's method: the sideband's middle goes to zero, through a low-pass filter, and back."""
    low, high = plan.config.low_cut, plan.bandwidth
    middle = (low + high) / 2
    offset = plan.side * exact(middle)
    chain, response = _channel(plan, high - middle + 50 * plan.pace, working_rate(plan, 1.25 * high), offset)
    chain.add(Mixer(chain.clock, -offset))
    side = plan.side / 2
    source = _known(plan, side, chain.rate) or noise.Floor(
        side, lambda f: response(f - middle), bool(plan.config.notch)
    )
    return Arms(chain, source, _constant(1 / (plan.config.amplitude or 1)))


def double_sideband(plan: Plan) -> Arms:
    config, edge = plan.config, plan.bandwidth + max(plan.capture, 50 * plan.pace)
    chain, _ = _channel(plan, edge, working_rate(plan, max(edge, 1.25 * plan.bandwidth)))
    if plan.tracked:
        track(chain, plan, min(edge + _skirt(plan, edge) / 3, chain.rate / 2))
    side = {"upper": 1, "lower": -1}.get(config.sideband, 0)
    source = _known(plan, side, chain.rate)
    if source is None and side:
        source = noise.Floor(side, np.zeros_like, config.notch is not False)
    source = source or (noise.OtherArm() if config.notch is False else noise.Sidebands())
    if config.mode == "dsb":
        return Arms(chain, source, _constant(1 / (config.amplitude or 1)))
    if not plan.tracked:
        chain.add(Apply(chain.clock, with_lock))
    chain.add(Trend(chain.clock, "level", plan.trend_step))
    if config.amplitude:
        return Arms(chain, source, _constant(1 / (config.amplitude * config.index)), "shows")
    return Arms(chain, source, _constant(1 / config.index), "scales")


def angle(plan: Plan) -> Arms:
    """PM and FM. The loops run at just the rate of the channel, where its noise is white."""
    config, fm = plan.config, plan.config.mode == "fm"
    swing = plan.deviation if fm else plan.bandwidth * min(config.index, 100)
    edge = plan.bandwidth + swing + plan.capture / 3  # The skirt takes the rest.
    unit, skirt = 1000 * Fraction(plan.pace), min(max(_skirt(plan, edge), edge / 5), config.sample_rate / 8)
    # Steps of under a quarter of a turn can be averaged without ambiguity.
    loop_rate = unit * ceil(
        min(max(2 * edge + skirt, 4 * (swing + plan.capture) * fm), config.sample_rate) / unit
    )
    chain, _ = _channel(plan, edge, loop_rate, skirt=skirt)
    fill = min(2 * edge + skirt, config.sample_rate) / chain.rate
    chain.add(PhaseLoop(chain.clock, plan.capture, plan.pace, soft=fm, fill=fill))
    fast, rate = chain.rate, working_rate(plan, 1.25 * plan.bandwidth)
    if not fm:
        chain.add(Trend(chain.clock, "phase", plan.trend_step, wide=config.index > 2))
    if rate != loop_rate:
        slow = min(float(rate), fast)
        passes = min(plan.bandwidth + 60 * plan.pace, 0.45 * slow)
        resample(chain, rate, passes, slow - passes, rejection=60)
    if not fm:
        return Arms(chain, noise.OtherArm(), _constant(tau / config.index), "shows")
    if plan.tracked:
        chain.add(Trend(chain.clock, "frequency", plan.trend_step, hertz=fast))

    def equaliser(f: Doubles) -> np.ndarray:
        """A step of phase is the mean of the message over the sample that has just ended."""
        mean = np.sinc(np.minimum(f / fast, 0.5)) / np.sinc(np.minimum(f / config.sample_rate, 0.5))
        late = np.exp(-1j * np.pi * f * (1 / fast - 1 / config.sample_rate))
        return fast / plan.deviation / (mean * late * (1 + 1j * tau * f * (config.deemphasis or 0)))

    leakage = (np.pi * plan.pace / (0.004 * _HOP * fast)) ** 2
    return Arms(
        chain, noise.OtherArm(lambda f: 4 * np.sin(np.pi * f / fast) ** 2 + leakage), equaliser, "shows"
    )


FRONTS = {
    "baseband": baseband, "usb": single_sideband, "lsb": single_sideband, "am": double_sideband,
    "dsb": double_sideband, "pm": angle, "fm": angle,
}  # fmt: skip


def hop(plan: Plan, rate: float, spent: float) -> int:
    """Samples between frames: the usual, or as many as the lag allows. `spent` is the delay of the rest."""
    millisecond, lag = round(rate / plan.pace / 1000), plan.config.lag
    if lag is None:
        left = (limits.DEFAULT_DELAY / min(plan.pace, 1) - spent) * rate + 1
        return millisecond * min(max(int(left / HOPS / millisecond), 3), _HOP)
    return min(int(lag * rate / HOPS), millisecond * _HOP)


def estimate(arms: Arms, plan: Plan, samples: int) -> None:
    band = plan.config.low_cut, plan.bandwidth
    chain = arms.chain
    chain.add(
        Estimator(chain.clock, samples, band, arms.noise, arms.equaliser, plan.config.trust, arms.carrier)
    )
