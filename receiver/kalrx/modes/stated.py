"""The optimal receivers, for a message whose model is stationary."""

from math import ceil, log10, tau

import numpy as np

from kalrx import limits
from kalrx.blocks.base import Chain, Status
from kalrx.blocks.learners import EnvelopeLearner, Learner, Model, SpectrumLearner
from kalrx.blocks.phase import PhaseLoop
from kalrx.blocks.pointwise import Amend, Apply, carrier_weight, over_level, with_lock
from kalrx.blocks.resampler import Fir
from kalrx.blocks.smoother import Detector, Smoother
from kalrx.blocks.trend import Trend
from kalrx.design.filters import one_sided
from kalrx.design.observation import Observation
from kalrx.design.steady import Steady
from kalrx.models.message import Butterworth, Message
from kalrx.models.process import Process
from kalrx.modes.front import resample, track, tune
from kalrx.modes.plan import Plan

_LONGEST_SIDEBAND_FILTER = 1 << 16


def _message(plan: Plan) -> Message:
    assert plan.config.message
    return plan.config.message


def _factor(plan: Plan) -> int:
    """With a bandwidth stated, the filter need run no faster than the whole signal is wide."""
    config, message = plan.config, _message(plan)
    if not config.bandwidth:
        return 1
    swing = {"fm": plan.deviation, "pm": config.index * message.corner}.get(
        config.mode, 0
    ) * message.variance**0.5
    rate = max(4 * config.bandwidth, 16 * message.corner) + 12 * swing + 4 * plan.capture
    image = abs((2 * config.carrier / config.sample_rate + 0.5) % 1 - 0.5) * config.sample_rate
    if plan.gain == 2 and not plan.side and image < rate:
        return 1
    factor = int(config.sample_rate / rate)
    return 1 << max(factor.bit_length() - 1, 0)


def _front(plan: Plan) -> tuple[Chain, bool]:
    """The signal at zero frequency in noise that is still white, and whether its image is still there."""
    factor = _factor(plan)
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
    share = plan.arm_noise(scale, plan.config.sample_rate)
    return plan.arm_noise(noise.variance * scale, rate), noise.colored and noise.colored.sampled(rate).scaled(
        share
    )


def _segment(plan: Plan, rate: float) -> int:
    return 1 << min(max(ceil(8 * rate / _message(plan).corner).bit_length(), 10), 16)


def _smooth(
    chain: Chain, plan: Plan, model: Model, detector: Detector, learner: Learner | None, spare: float
) -> None:
    """`spare` is the delay, in seconds, of what will follow."""
    if plan.config.lag is not None:
        lag = round(plan.config.lag * chain.rate)
    else:
        longest = min(
            max(int((limits.DEFAULT_DELAY - chain.delay - spare) * chain.rate), 0), limits.MAX_LAG_SAMPLES
        )
        span = int(2 * chain.rate / _message(plan).corner)
        lag = min(longest, span) if learner else Steady(model.observation.system()).enough_lag(longest)
    chain.add(
        Smoother(chain.clock, model, detector, lag, chain.rate / (tau * _message(plan).corner), learner)
    )


def _linear(
    chain: Chain, plan: Plan, gain: float | None, noise_scale: float | None, weighted: bool, spare: float
) -> None:
    """Smooth an arm that holds `gain` times the message. The stated noise is in it `noise_scale` times."""
    message = _message(plan).sampled(chain.rate)
    white, colored = _noise(plan, chain.rate, noise_scale) if noise_scale else (None, None)
    learner = None
    if not (gain and white):
        learner = SpectrumLearner(_segment(plan, chain.rate), [message], 0.45, gain, white)
    guess = gain or (white / message.variance) ** 0.5 if white else gain or 1.0
    observation = Observation(message, white or guess**2 * message.variance, guess, colored=colored)
    model = Model(observation, output_scale=1.0 if gain else guess)
    _smooth(chain, plan, model, "weighted" if weighted else "linear", learner, spare)


def _keep_sideband(chain: Chain, plan: Plan) -> None:
    """The real part of what one sideband holds. Its filter's skirt lets in 3% more noise."""
    config, message = plan.config, _message(plan)
    rejection = 45.0
    if config.noise and config.amplitude:
        noise = plan.arm_noise(config.noise.variance, 2 * message.corner) / config.amplitude**2
        rejection = min(max(24 + 10 * log10(message.variance / noise), 30), 90)
    skirt = min(max(message.corner / 12 / chain.rate, 6 / _LONGEST_SIDEBAND_FILTER), 0.02)
    taps = one_sided(skirt, rejection)
    chain.add(Fir(chain.clock, np.array([taps.real, plan.side * taps.imag]), len(taps) // 2))


def coherent(plan: Plan, spare: float) -> Chain:
    """Baseband, DSB, AM and SSB: once the carrier is off, the message in white noise."""
    config, (chain, image) = plan.config, _front(plan)
    if plan.tracked:
        track(chain, plan, min(plan.bandwidth + plan.capture, chain.rate / 2))
    if plan.side:
        _keep_sideband(chain, plan)
        image = False
    if config.mode == "am" and not config.amplitude:
        if not plan.tracked:
            chain.add(Apply(chain.clock, with_lock))
        chain.add(Trend(chain.clock, "level", plan.trend_step))
        chain.add(Apply(chain.clock, over_level))
        _linear(chain, plan, config.index, None, False, spare)
        return chain
    level = config.amplitude or 0.0 if config.mode == "am" else 0.0
    if image:
        chain.add(Apply(chain.clock, lambda x: carrier_weight(x, level)))
    elif level:
        chain.add(Apply(chain.clock, lambda x: x[:1] - np.float32(level)))
    gain = config.amplitude and config.amplitude * (config.index if config.mode == "am" else 1)
    _linear(chain, plan, gain, 1.0, image, spare)
    return chain


def angle(plan: Plan, spare: float) -> Chain:
    """PM and FM: the Kalman filter closes a phase-locked loop. Its phases are in turns."""
    config, message, (chain, image) = plan.config, _message(plan), _front(plan)
    fm, amplitude = config.mode == "fm", config.amplitude or 1.0
    if plan.tracked and not fm:
        if config.index**2 * message.variance > 1.5:  # Too little carrier is left to find.
            return _wide_pm(chain, plan, image, spare)
        track(chain, plan, min(plan.bandwidth + plan.capture, chain.rate / 2), step=1 / message.corner)
    white, colored = _noise(plan, chain.rate, 1 / (tau * amplitude) ** 2)
    gain = plan.deviation / chain.rate if fm else config.index / tau
    observation = Observation(message.sampled(chain.rate), white or 1e-3, gain, fm, colored)
    learner = None
    if not (config.amplitude and white):
        variance = config.noise and 2 * plan.arm_noise(config.noise.variance, chain.rate)
        learner = EnvelopeLearner(1024, image, config.amplitude, variance)
        if not config.amplitude:
            observation = Observation(observation.message, 1e-3, gain, fm, colored)
    _smooth(
        chain, plan, Model(observation, 1 / amplitude), "real angle" if image else "angle", learner, spare
    )
    if plan.tracked and fm:  # Mistuning looks like a steady part of the message.
        chain.add(Apply(chain.clock, with_lock))
        chain.add(Trend(chain.clock, "frequency", plan.trend_step, hertz=plan.deviation))
        chain.add(Apply(chain.clock, lambda x: x[:2]))
    return chain


def _wide_pm(chain: Chain, plan: Plan, image: bool, spare: float) -> Chain:
    config = plan.config
    if image:
        edge = max(min(abs(config.carrier), chain.rate / 2 - abs(config.carrier)), chain.rate / 100)
        resample(chain, chain.clock.rate / max(int(chain.rate / (2 * edge)), 1), 0.9 * edge, 1.1 * edge)
    chain.add(PhaseLoop(chain.clock, plan.capture, plan.pace))
    chain.add(Trend(chain.clock, "phase", plan.trend_step))
    noise_scale = config.amplitude and 1 / (tau * config.amplitude) ** 2
    _linear(chain, plan, config.index / tau, noise_scale, False, spare)
    return chain


def lateness(plan: Plan) -> float:
    """Seconds by which FM's estimate is late when its model sums the message at a lower rate."""
    return (_factor(plan) - 1) / 2 / plan.config.sample_rate if plan.config.mode == "fm" else 0.0


def deemphasise(chain: Chain, constant: float) -> None:
    """The response 1 / (1 + j2πf·constant), which past a fifth of the rate gives way to the sampling."""
    ahead, size = 8, 1 << (int(16 * constant * chain.rate) + 64).bit_length()
    taps = np.roll(np.fft.irfft(1 / (1 + 1j * tau * np.fft.rfftfreq(size, 1 / chain.rate) * constant)), ahead)
    taps = taps[: size // 2 + int(4 * constant * chain.rate)]
    taps[:ahead] *= np.hanning(2 * ahead + 1)[:ahead]
    chain.add(Fir(chain.clock, taps[None, ::-1] / taps.sum(), ahead))


def add_lost_band(chain: Chain, plan: Plan, rate: float) -> None:
    """What lies beyond the bandwidth is not estimated at all, so it is error."""
    cycles = np.geomspace(min(1.12 * plan.bandwidth / rate, 0.5), 0.5, 200)
    spectrum = _message(plan).sampled(rate).spectrum(cycles)
    variance, config = _message(plan).variance, plan.config
    if config.noise and config.amplitude and config.mode != "fm":  # Part of it was counted already.
        noise = plan.arm_noise(config.noise.variance, rate) / (config.amplitude * config.index) ** 2
        spectrum = spectrum**2 / (spectrum + noise)
    share = 2 * float(np.trapezoid(spectrum, cycles)) / variance

    def amend(status: Status) -> None:
        error = status["error_variance"]
        status["error_variance"] = error + share * error * (1 + 10 ** (status["snr_db"] / 10))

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
    chain.add(Smoother(chain.clock, model, "linear", lag, chain.rate / plan.bandwidth, learner))
