"""Putting the smoother for a config's model at the end of a chain."""

from collections.abc import Callable
from math import ceil, tau

import numpy as np

from kalrx import limits
from kalrx.compiled.block import Status
from kalrx.compiled.chain import Chain
from kalrx.compiled.program import Program
from kalrx.design.observation import (
    EVEN,
    Observation,
    Ripple,
    message_process,
    noise_process,
    sine_ripple,
    state_readouts,
)
from kalrx.design.steady import Steady
from kalrx.errors import ConfigError
from kalrx.models.message import Butterworth
from kalrx.models.process import Matrix, Process
from kalrx.modes.plan import Plan
from kalrx.modes.stated.front import bridge_of
from kalrx.stated.bridge import Holes
from kalrx.stated.fir import Fir
from kalrx.stated.learners import Learner, Model, SpectrumLearner
from kalrx.stated.pointwise import Amend
from kalrx.stated.smoother import Detector, Smoother
from kalrx.validation import calculating


def _message(plan: Plan, rate: float) -> Process:
    return plan.message if rate == plan.config.sample_rate else message_process(plan.config, rate)


def noises(plan: Plan, rate: float, scale: float = 1.0) -> tuple[float | None, Process | None]:
    """The stated white and coloured noise in the arm, times `scale`."""
    noise = plan.config.noise
    if not noise:
        return None, None
    input_rate = plan.config.sample_rate
    # Unlike white noise, it lies wholly about the carrier, so mixing real samples folds no more of it in.
    share = plan.arm_noise(scale, input_rate) / plan.gain
    colored = noise_process(noise.colored, rate, input_rate).scaled(share) if noise.colored else None
    return plan.arm_noise(noise.variance * scale, rate), colored


def observation(plan: Plan, rate: float, white: float, gain: float, colored: Process | None) -> Observation:
    config, message, noise = plan.config, _message(plan, rate), plan.config.noise
    states: tuple[Matrix, ...] = ()
    if config.state and config.message:
        hum = np.zeros((0, 0))
        if colored and noise and noise.colored:
            hum = state_readouts(noise.colored, len(colored.readout), config.sample_rate)
        states = state_readouts(config.message, len(message.readout), config.sample_rate), hum
    first_sum, correlation = (
        1 / 12 if plan.tracked or plan.start else 0.0,
        noise.correlation if noise else 0.0,
    )
    return Observation(message, white, gain, config.mode == "fm", colored, correlation, first_sum, states)


def image_ripple(plan: Plan) -> Ripple:
    return sine_ripple(float(plan.frequency / plan.clock.rate))


def smooth_arm(
    chain: Chain,
    plan: Plan,
    gain: float | None,
    noise_scale: float | None,
    ripple: Ripple | None = None,
    detector: Detector = "linear",
) -> Smoother:
    """For an arm that holds `gain` times the message. The stated noise is in it `noise_scale` times.

    With a `ripple`, the second row is the message's weight in each sample.
    """
    message = _message(plan, chain.rate)
    white, colored = noises(plan, chain.rate, noise_scale) if noise_scale else (None, None)
    learner, power = None, message.as_sent.power
    if not gain or white is None:
        size = 1 << min(max(ceil(8 * chain.rate / plan.slowest).bit_length(), 10), 16)
        learner = SpectrumLearner(size, [message], 0.45, gain, white)
    guess = gain or ((white / power) ** 0.5 if white else 1.0)
    seen = observation(plan, chain.rate, guess**2 * power if white is None else white, guess, colored)
    model = Model(seen, output_scale=1.0 if gain else guess, ripple=ripple or EVEN)
    return smooth(chain, plan, model, "weighted" if ripple else detector, learner)


def smooth(chain: Chain, plan: Plan, model: Model, detector: Detector, learner: Learner | None) -> Smoother:
    config, seen = plan.config, model.observation
    if learner and config.exact_start:
        raise ConfigError("exact_start: needs a stated `amplitude` and `noise`")
    if bridge := bridge_of(chain):
        chain.add(Holes(chain.clock, bridge, chain.delay))
    lags = [_lag(chain, plan, seen, bool(learner)), *(round(each * chain.rate) for each in config.lags)]
    # After a skip or a retune the state is not known, and steady gains would claim that it is.
    ordinary = seen.message.stationary and seen.gain**2 * seen.message.as_sent.power < 1e9 * seen.white
    exact = config.exact_start or (plan.resumed and ordinary and not learner and "angle" not in detector)
    span, band = chain.rate / plan.slowest / tau, min(plan.bandwidth / chain.rate, 0.5)
    smoother = Smoother(
        chain.clock, model, detector, lags, span=span, band=band, learner=learner, exact=exact
    )
    if bridge and not plan.blanker:
        smoother.gaps = lambda: bridge.missing
    elif isinstance(screen := chain.blocks[0], Program) and not plan.blanker:
        smoother.gaps = lambda: screen.reports["missing"].item()
    return chain.add(smoother)


def _lag(chain: Chain, plan: Plan, seen: Observation, learning: bool) -> int:
    config, span = plan.config, chain.rate / plan.slowest
    if config.lag is not None:
        return round(config.lag * chain.rate)
    left = limits.DEFAULT_DELAY - chain.delay - (8 / config.bandwidth if config.bandwidth else 0.0)
    longest = min(max(int(left * chain.rate), 0), limits.MAX_LAG_SAMPLES)
    if learning:
        return (
            min(limits.MAX_LAG_SAMPLES, int(16 * span))
            if config.infinite_lag
            else min(longest, int(2 * span))
        )
    with calculating("message"):
        steady = Steady(seen.system())
        return steady.whole_lag() if config.infinite_lag else steady.enough_lag(longest)


def add_error(chain: Chain, error: Callable[[], float]) -> None:
    """Add to the claim a tracker's present error, in the units of the stated message."""
    smoothers = [block for block in chain.blocks if isinstance(block, Smoother)]

    def amend(status: Status) -> None:
        more = error() * (smoothers[0].model.output_scale ** 2 if smoothers else 1.0)
        status["error_variance"] += more
        status["tracking_error"] = more
        if "lag_errors" in status:
            status["lag_errors"] = [each + more for each in status["lag_errors"]]

    chain.add(Amend(chain.clock, amend))


def smoother_of(chain: Chain) -> Smoother:
    return next(block for block in chain.blocks if isinstance(block, Smoother))


def deemphasise(chain: Chain, constant: float) -> None:
    """The response 1 / (1 + j2πf·constant), which past a fifth of the rate gives way to the sampling."""
    ahead, size = 8, 1 << (int(16 * constant * chain.rate) + 64).bit_length()
    taps = np.roll(np.fft.irfft(1 / (1 + 1j * tau * np.fft.rfftfreq(size, 1 / chain.rate) * constant)), ahead)
    taps = taps[: size // 2 + int(4 * constant * chain.rate)]
    taps[:ahead] *= np.hanning(2 * ahead + 1)[:ahead]
    chain.add(Fir(chain.clock, taps[None, ::-1] / taps.sum(), ahead))


def learned(chain: Chain, plan: Plan, scale: float) -> None:
    """For a lag too short for frames: the best of a family of stationary models, for an arm times `scale`."""
    corners = np.geomspace(plan.bandwidth / 64, plan.bandwidth, 13)
    family = [
        Butterworth(order=order, corner=corner).sampled(chain.rate)
        for order in (1, 2, 3)
        for corner in corners
    ]
    learner = SpectrumLearner(256, family, min(plan.bandwidth / chain.rate, 0.45), None, None)
    model = Model(Observation(family[-1], 0.01), output_scale=scale)
    lag = round((plan.config.lag or 0) * chain.rate)
    band = min(plan.bandwidth / chain.rate, 0.5)
    chain.add(
        Smoother(chain.clock, model, "linear", [lag], span=1 / band, band=band, learner=learner, judged=False)
    )
