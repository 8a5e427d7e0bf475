"""The optimal receivers, for a message whose model is stationary."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from math import ceil, log10, tau

import numpy as np

from kalrx import limits
from kalrx.blocks.base import Chain, Status, exact, power_of_two
from kalrx.blocks.learners import EnvelopeLearner, Learner, Model, SpectrumLearner
from kalrx.blocks.phase import PhaseLoop
from kalrx.blocks.pointwise import (
    Amend,
    Apply,
    carrier_weight,
    over_level,
    weighted_and_locked,
    weighted_over_level,
    with_lock,
)
from kalrx.blocks.resampler import Fir
from kalrx.blocks.smoother import Detector, Smoother
from kalrx.blocks.trend import Trend
from kalrx.blocks.waveform import Correlator, Waveform
from kalrx.design.filters import LowPass, one_sided
from kalrx.design.observation import Observation, message_process, noise_process
from kalrx.design.steady import Steady
from kalrx.errors import ConfigError
from kalrx.models.message import Butterworth
from kalrx.models.process import Process
from kalrx.modes.front import resample, track, tune
from kalrx.modes.plan import Plan
from kalrx.validation import calculating

_LONGEST_SIDEBAND_FILTER = 1 << 16
_SINE = 0.5
"""The variance of 2·cos², which is the message's weight in real samples."""


def _message(plan: Plan, rate: float) -> Process:
    return plan.message if rate == plan.config.sample_rate else message_process(plan.config, rate)


def _factor(plan: Plan) -> int:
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
    image = abs((2 * config.carrier / config.sample_rate + 0.5) % 1 - 0.5) * config.sample_rate
    if plan.gain == 2 and not plan.side and image < rate:
        return 1
    return power_of_two(config.sample_rate / rate)


def _front(plan: Plan) -> tuple[Chain, bool]:
    """The signal at zero frequency in noise that is still white, and whether its image is still there."""
    factor = _factor(plan)
    if not plan.mixed:  # A waveform's phase is not a sine's.
        plan = replace(plan, config=plan.config.model_copy(update={"phase": 0.0}))
    if factor == 1:
        # Only the Kalman filter knows what to do with a missing sample; other blocks take it as zero.
        direct = not (plan.tracked or plan.side or plan.blanker) and (
            plan.config.mode != "am" or bool(plan.config.amplitude)
        )
        return tune(plan, fill=np.nan if direct else 0.0), plan.gain == 2
    rate = plan.clock.rate / factor
    chain = tune(plan, 0.55 * float(rate))
    resample(chain, rate, 0.45 * float(rate), 0.55 * float(rate))
    return chain, False


def _noise(plan: Plan, rate: float, scale: float = 1.0) -> tuple[float | None, Process | None]:
    """The stated white and coloured noise in the arm, times `scale`."""
    noise = plan.config.noise
    if not noise:
        return None, None
    input_rate = plan.config.sample_rate
    # Unlike white noise, it lies wholly about the carrier, so mixing real samples folds no more of it in.
    share = plan.arm_noise(scale, input_rate) / plan.gain
    colored = noise_process(noise.colored, rate, input_rate).scaled(share) if noise.colored else None
    return plan.arm_noise(noise.variance * scale, rate), colored


def _correlation(plan: Plan) -> float:
    return plan.config.noise.correlation if plan.config.noise else 0.0


def _smooth(
    chain: Chain, plan: Plan, model: Model, detector: Detector, learner: Learner | None, spare: float
) -> None:
    """`spare` is the delay, in seconds, of what will follow."""
    config, span = plan.config, chain.rate / plan.slowest
    longest = min(
        max(int((limits.DEFAULT_DELAY - chain.delay - spare) * chain.rate), 0), limits.MAX_LAG_SAMPLES
    )
    if config.lag is not None:
        lag = round(config.lag * chain.rate)
    elif learner:
        lag = (
            min(limits.MAX_LAG_SAMPLES, int(16 * span))
            if config.infinite_lag
            else min(longest, int(2 * span))
        )
    else:
        with calculating("message"):
            steady = Steady(model.observation.system())
            lag = steady.whole_lag() if config.infinite_lag else steady.enough_lag(longest)
    if learner and config.exact_start:
        raise ConfigError("exact_start: needs a stated `amplitude` and `noise`")
    lags = [lag, *(round(each * chain.rate) for each in config.lags)]
    band = min(plan.bandwidth / chain.rate, 0.5)
    chain.add(
        Smoother(
            chain.clock, model, detector, lags, span=span / tau, band=band, learner=learner,
            exact=config.exact_start,
        )
    )  # fmt: skip


def _linear(
    chain: Chain, plan: Plan, gain: float | None, noise_scale: float | None, spare: float,
    unevenness: float | None = None,
) -> None:  # fmt: skip
    """Smooth an arm that holds `gain` times the message. The stated noise is in it `noise_scale` times.

    With an `unevenness`, the second row is the message's weight in each sample, and that is its variance.
    """
    message = _message(plan, chain.rate)
    white, colored = _noise(plan, chain.rate, noise_scale) if noise_scale else (None, None)
    learner, power = None, message.as_sent.power
    if not gain or white is None:
        size = 1 << min(max(ceil(8 * chain.rate / plan.slowest).bit_length(), 10), 16)
        learner = SpectrumLearner(size, [message], 0.45, gain, white)
    guess = gain or ((white / power) ** 0.5 if white else 1.0)
    white = guess**2 * power if white is None else white
    observation = Observation(message, white, guess, colored=colored, correlation=_correlation(plan))
    model = Model(observation, output_scale=1.0 if gain else guess, unevenness=unevenness or 0.0)
    _smooth(chain, plan, model, "linear" if unevenness is None else "weighted", learner, spare)


def _keep_sideband(chain: Chain, plan: Plan) -> np.ndarray:
    """The real part of what one sideband holds. Gives the filter, whose skirt lets in a little more noise."""
    config, rejection = plan.config, 45.0
    if config.noise and config.amplitude:
        noise = plan.arm_noise(config.noise.variance, 2 * plan.corner) / config.amplitude**2
        rejection = min(max(24 + 10 * log10(plan.message.as_sent.power / (noise + 1e-99)), 30), 90)
    skirt = plan.slowest / 12
    if config.lag is None and not config.infinite_lag:  # It may take half of the delay.
        skirt = max(skirt, LowPass(0, 1e-6, rejection).reach * 1e-6 / (limits.DEFAULT_DELAY / 2))
    taps = one_sided(min(max(skirt / chain.rate, 6 / _LONGEST_SIDEBAND_FILTER), 0.02), rejection)
    chain.add(Fir(chain.clock, np.array([taps.real, plan.side * taps.imag]), len(taps) // 2))
    return taps


def _add_skirt(chain: Chain, taps: np.ndarray) -> None:
    """The noise that the sideband filter's skirt lets in, as far as the smoother keeps it, is error."""
    size = 1 << (8 * len(taps)).bit_length()
    bins = np.arange(1, min(100, size // 4))
    leak = abs(np.fft.fft(taps, size)[-bins]) ** 2

    def error(model: Model) -> float:
        message, noise = model.observation.message, model.observation.noise_spectrum(bins / size)
        wanted, sent = message.spectrum(bins / size), message.as_sent.spectrum(bins / size)
        return 2 * float(np.sum(leak * noise * wanted * sent / (sent + noise) ** 2)) / size

    _add_error(chain, error)


def _chopped(chain: Chain, plan: Plan, spare: float) -> None:
    """Any periodic carrier: multiply by it, and the rest is as for a sine (Van Trees, section 6.4.3)."""
    config = plan.config
    waveform = Waveform(config.waveform or (), exact(config.carrier) / plan.clock.rate, config.phase or 0.0)
    if not waveform.power:
        raise ConfigError("waveform: is zero at every sample")
    chain.add(Correlator(chain.clock, waveform))
    _linear(chain, plan, config.amplitude, 1 / waveform.power, spare, waveform.unevenness)


def coherent(plan: Plan, spare: float) -> Chain:
    """Baseband, DSB, AM and SSB: once the carrier is off, the message in white noise."""
    config, (chain, image) = plan.config, _front(plan)
    if config.waveform:
        _chopped(chain, plan, spare)
        return chain
    if plan.tracked:
        track(chain, plan, min(plan.bandwidth + plan.capture, chain.rate / 2))
    if plan.side:
        taps = _keep_sideband(chain, plan)
        _linear(chain, plan, config.amplitude, 1.0, spare)
        _add_skirt(chain, taps)
        return chain
    if config.mode == "am" and not config.amplitude:
        if not plan.tracked:
            chain.add(Apply(chain.clock, with_lock))
        if image:
            chain.add(Apply(chain.clock, weighted_and_locked))
        chain.add(Trend(chain.clock, "level", plan.trend_step))
        chain.add(Apply(chain.clock, weighted_over_level if image else over_level))
        _linear(chain, plan, config.index, None, spare, _SINE if image else None)
        return chain
    level = config.amplitude or 0.0 if config.mode == "am" else config.offset
    if image:
        chain.add(Apply(chain.clock, lambda x: carrier_weight(x, level)))
    elif level:
        chain.add(Apply(chain.clock, lambda x: x[:1] - np.float32(level)))
    gain = config.amplitude and config.amplitude * (config.index if config.mode == "am" else 1)
    _linear(chain, plan, gain, 1.0, spare, _SINE if image else None)
    return chain


def angle(plan: Plan, spare: float) -> Chain:
    """PM and FM: the Kalman filter closes a phase-locked loop. Its phases are in turns."""
    config, sent, (chain, image) = plan.config, plan.message.as_sent, _front(plan)
    fm, amplitude = config.mode == "fm", config.amplitude or 1.0
    # A message that drifts cannot be told from the carrier's own phase, so the loop follows both.
    if plan.tracked and not fm and sent.stationary:
        if config.index**2 * sent.power > 1.5:  # Too little carrier is left to find.
            return _wide_pm(chain, plan, image, spare)
        track(chain, plan, min(plan.bandwidth + plan.capture, chain.rate / 2), step=1 / plan.slowest)
    white, colored = _noise(plan, chain.rate, 1 / (tau * amplitude) ** 2)
    gain = plan.deviation / chain.rate if fm else config.index / tau
    learner = None
    if not config.amplitude or white is None:
        variance = 2 * plan.arm_noise(config.noise.variance, chain.rate) if config.noise else None
        learner, white = EnvelopeLearner(1024, image, config.amplitude, variance), 1e-3
    first_sum = 1 / 12 if plan.tracked or plan.start else 0.0
    seen = Observation(_message(plan, chain.rate), white, gain, fm, colored, _correlation(plan), first_sum)
    model = Model(seen, 1 / amplitude, unevenness=_SINE if image else 0.0, scaled=bool(config.amplitude))
    _smooth(chain, plan, model, "real angle" if image else "angle", learner, spare)
    return chain


def follow_mistuning(chain: Chain, plan: Plan) -> None:
    """In FM it looks like a steady part of the message, which a message that drifts has of its own."""
    if plan.message.stationary:
        chain.add(Trend(chain.clock, "frequency", plan.trend_step, hertz=plan.deviation))


def _wide_pm(chain: Chain, plan: Plan, image: bool, spare: float) -> Chain:
    config = plan.config
    if image:
        edge = max(min(abs(config.carrier), chain.rate / 2 - abs(config.carrier)), chain.rate / 100)
        resample(chain, chain.clock.rate / max(int(chain.rate / (2 * edge)), 1), 0.9 * edge, 1.1 * edge)
    chain.add(PhaseLoop(chain.clock, plan.capture, plan.pace))
    chain.add(Trend(chain.clock, "phase", plan.trend_step, wide=True))
    noise_scale = config.amplitude and 1 / (tau * config.amplitude) ** 2
    _linear(chain, plan, config.index / tau, noise_scale, spare)
    return chain


def lateness(plan: Plan) -> float:
    """Seconds by which FM's estimate is late when its model sums the message at a lower rate."""
    return (_factor(plan) - 1) / 2 / plan.config.sample_rate if plan.config.mode == "fm" else 0.0


def smoother_of(chain: Chain) -> Smoother:
    return next(block for block in chain.blocks if isinstance(block, Smoother))


def deemphasise(chain: Chain, constant: float) -> None:
    """The response 1 / (1 + j2πf·constant), which past a fifth of the rate gives way to the sampling."""
    ahead, size = 8, 1 << (int(16 * constant * chain.rate) + 64).bit_length()
    taps = np.roll(np.fft.irfft(1 / (1 + 1j * tau * np.fft.rfftfreq(size, 1 / chain.rate) * constant)), ahead)
    taps = taps[: size // 2 + int(4 * constant * chain.rate)]
    taps[:ahead] *= np.hanning(2 * ahead + 1)[:ahead]
    chain.add(Fir(chain.clock, taps[None, ::-1] / taps.sum(), ahead))


def add_lost_band(chain: Chain, plan: Plan) -> None:
    """What the smoother estimates beyond the bandwidth is filtered out again, so it is error."""
    smoother, config = smoother_of(chain), plan.config
    edge = 1.12 * min(plan.bandwidth, 0.44 * (config.output_rate or config.sample_rate))
    cycles = np.geomspace(min(edge / chain.rate, 0.5), 0.5, 100)
    message = smoother.model.observation.message
    wanted, sent = message.spectrum(cycles), message.as_sent.spectrum(cycles)

    def error(model: Model) -> float:
        return 2 * float(
            np.trapezoid(wanted * sent / (sent + model.observation.noise_spectrum(cycles)), cycles)
        )

    _add_error(chain, error)


def _add_error(chain: Chain, error: Callable[[Model], float]) -> None:
    """Add to the smoother's error what it cannot know of, worked out once for each of its models."""
    smoother, known = smoother_of(chain), lru_cache(maxsize=1)(error)

    def amend(status: Status) -> None:
        more = known(smoother.model) * smoother.model.output_scale**2
        status["error_variance"] += more
        if "lag_errors" in status:
            status["lag_errors"] = [each + more for each in status["lag_errors"]]

    chain.add(Amend(chain.clock, amend))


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
    chain.add(Smoother(chain.clock, model, "linear", [lag], span=1 / band, band=band, learner=learner))
