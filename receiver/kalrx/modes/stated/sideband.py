"""SSB: the real part of one sideband is the message in white noise."""

from functools import partial
from math import log10

import numpy as np

from kalrx import limits
from kalrx.carrier.trend import Trend
from kalrx.compiled.block import Status
from kalrx.compiled.chain import Chain
from kalrx.design import losses
from kalrx.design.filters import LowPass, one_sided
from kalrx.modes.plan import Plan
from kalrx.modes.stated.front import bridge_of, follow_carrier, front, image_offset
from kalrx.modes.stated.smoothing import add_error, smooth_arm
from kalrx.stated.one_sideband import OneSideband
from kalrx.stated.pointwise import Amend

_LONGEST_FILTER = 1 << 16
_PILOT_STEP = 0.05
"""Seconds. In shorter steps a message stronger than its pilot would pass for jumps of level."""


def single_sideband(plan: Plan) -> Chain:
    config, chain = plan.config, front(plan)
    if plan.piloted:
        loop = follow_carrier(chain, plan, 1 / plan.slowest)
        pilot = chain.add(Trend(chain.clock, "level", max(plan.trend_step, _PILOT_STEP)))
    taps = _filter(plan, chain.rate)
    _keep_sideband(chain, plan, taps)
    smoother = smooth_arm(chain, plan, config.amplitude, 1.0)
    smoother.losses.append(partial(losses.sideband_skirt, taps))
    if plan.piloted:
        chain.add(Amend(chain.clock, _name_pilot))
        add_error(
            chain,
            lambda: plan.message.power * loop.phase_error + pilot.error / smoother.model.observation.gain**2,
        )
    elif config.phase is None:
        chain.add(Amend(chain.clock, lambda status: status.update(phase_assumed=True)))
    return chain


def _keep_sideband(chain: Chain, plan: Plan, taps: np.ndarray) -> None:
    config, bridge, snr = plan.config, bridge_of(chain), 1e3
    assert bridge
    if config.noise and config.amplitude:
        noise = plan.arm_noise(config.noise.variance, 4 * plan.corner) / config.amplitude**2
        snr = plan.message.as_sent.power / (noise + 1e-12 * plan.message.as_sent.power)
    image, plain = image_offset(plan) / chain.rate, np.ones(1, np.float32)
    if plan.real and 16 / len(taps) < image < 0.7:
        plain = LowPass(0.35 * image, 0.65 * image, 50).taps()
    rows, harm = np.array([taps.real, plan.side * taps.imag]), snr * chain.rate / (4 * plan.corner)
    chain.add(OneSideband(chain.clock, rows, plain, harm, bridge, chain.delay))


def _name_pilot(status: Status) -> None:
    status["pilot"] = status.pop("amplitude")


def _filter(plan: Plan, rate: float) -> np.ndarray:
    config, rejection = plan.config, 45.0
    if config.noise and config.amplitude:
        noise = plan.arm_noise(config.noise.variance, 2 * plan.corner) / config.amplitude**2
        rejection = min(max(24 + 10 * log10(plan.message.as_sent.power / (noise + 1e-99)), 30), 90)
    skirt = plan.slowest / 12
    if config.lag is None and not config.infinite_lag:  # It may take half of the delay.
        skirt = max(skirt, LowPass(0, 1e-6, rejection).reach * 1e-6 / (limits.DEFAULT_DELAY / 2))
    return one_sided(min(max(skirt / rate, 6 / _LONGEST_FILTER), 0.02), rejection, *_clear(plan, rate))


def _clear(plan: Plan, rate: float) -> tuple[float, float]:
    """How far the sideband is free of the image of real samples, and how far the other side is.

    The image is the sideband mirrored about 0 Hz or half the rate, whichever it reaches towards.
    """
    config, half = plan.config, plan.config.sample_rate / 2
    if not plan.real:
        return 0.5, 0.5
    room, width = float(-plan.side * plan.frequency) % half or half, 2 * plan.bandwidth
    if config.noise and config.amplitude:
        noise = plan.arm_noise(config.noise.variance, config.sample_rate) / config.amplitude**2
        width = config.sample_rate * losses.highest_heard(plan.message.as_sent, noise)
    return min(max(room, 2 * room - width) / rate, 0.5), min(2 * (half - room) / rate, 0.5)
