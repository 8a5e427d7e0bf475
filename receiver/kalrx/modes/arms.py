"""What the fronts of the learned receivers share."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil

import numpy as np

from kalrx.blind import witness
from kalrx.blind.estimator import Equaliser
from kalrx.compiled.chain import Chain
from kalrx.compiled.frame import Framing
from kalrx.compiled.jit import Doubles
from kalrx.design.observation import noise_process
from kalrx.modes.front import resample, tune
from kalrx.modes.plan import Plan

HOP = 8
"""Milliseconds between frames."""
_SKIRT = 500.0
"""Hz from a channel filter's passband to its stopband. A steeper one would leave the frames less time."""
_LADDER = (1, 2, 4, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
"""The rates at which the estimator runs, in kS/s."""


@dataclass
class Arms:
    """A chain that ends in a message arm, and what the estimator needs to know of it."""

    chain: Chain
    noise: witness.Witness
    equaliser: Equaliser = field(default=np.ones_like)
    framing: Framing = field(default_factory=Framing)
    side_equaliser: Equaliser = field(default=np.ones_like)
    """For stereo's difference channel."""


def skirt_of(plan: Plan, edge: float) -> float:
    return min(max(_SKIRT * plan.pace, edge / 8), plan.config.sample_rate / 8)


def working_rate(plan: Plan, edge: float) -> Fraction:
    """The least rate on the ladder that holds ±edge and its skirt, or else all of the input."""
    unit, needed = 1000 * Fraction(plan.pace), min(2 * edge + skirt_of(plan, edge), plan.config.sample_rate)
    return unit * next((k for k in _LADDER if k * unit >= needed), 128 * ceil(needed / unit / 128))


def channel(
    plan: Plan, edge: float, rate: Fraction, offset: Fraction = Fraction(0), skirt: float = 0
) -> tuple[Chain, witness.Shape]:
    """The band within `edge` of the carrier plus `offset`, at `rate`, and its filter's response."""
    skirt = skirt or skirt_of(plan, edge)
    passes = min(edge, (min(float(rate), plan.config.sample_rate) - skirt) / 2)
    chain = tune(plan, passes + skirt, offset, least=rate)
    before = chain.rate
    lowpass = resample(chain, rate, passes, passes + skirt)
    return chain, lambda f: lowpass.response(f / before)


def known(plan: Plan, side: float, rate: float) -> witness.Witness | None:
    stated = plan.config.noise
    if not stated:
        return None
    input_rate = plan.config.sample_rate
    colored = noise_process(stated.colored, input_rate, input_rate) if stated.colored else None

    def density(f: Doubles) -> Doubles:
        total = stated.variance + (colored.spectrum(f / input_rate) / plan.gain if colored else 0 * f)
        return total * plan.arm_noise(2.0 if abs(side) == 1 else 1.0, rate)

    return witness.Known(side, density)


def constant(value: float) -> Equaliser:
    return lambda f: np.full_like(f, value)
