"""PM and FM: the Kalman filter closes a phase-locked loop. Its phases are in turns."""

from math import tau

from kalrx.carrier.phase_loop import PhaseLoop
from kalrx.carrier.trend import Trend
from kalrx.compiled.chain import Chain
from kalrx.design import losses
from kalrx.design.observation import EVEN
from kalrx.modes.front import resample
from kalrx.modes.plan import Plan
from kalrx.modes.stated.front import follow_carrier, front, has_image
from kalrx.modes.stated.smoothing import add_error, image_ripple, noises, observation, smooth, smooth_arm
from kalrx.stated.learners import EnvelopeLearner, Model


def angle(plan: Plan) -> Chain:
    config, sent, image = plan.config, plan.message.as_sent, has_image(plan)
    fm, amplitude = config.mode == "fm", config.amplitude or 1.0
    # A message that drifts cannot be told from the carrier's own phase, so the loop follows both.
    apart = plan.tracked and not fm and sent.stationary
    if apart and config.index**2 * sent.power > 1.5:  # Too little carrier is left to find.
        return _wide_pm(plan)
    chain = front(plan)
    loop = follow_carrier(chain, plan, 1 / plan.slowest) if apart else None
    white, colored = noises(plan, chain.rate, 1 / (tau * amplitude) ** 2)
    learner = None
    if not config.amplitude or white is None:
        variance = 2 * plan.arm_noise(config.noise.variance, chain.rate) if config.noise else None
        learner, white = EnvelopeLearner(1024, image, config.amplitude, variance), 1e-3
    gain = plan.deviation / chain.rate if fm else config.index / tau
    seen = observation(plan, chain.rate, white, gain, colored)
    ripple = image_ripple(plan) if image else EVEN
    model = Model(seen, 1 / amplitude, scaled=bool(config.amplitude), ripple=ripple)
    smooth(chain, plan, model, "real angle" if image else "angle", learner)
    if loop:
        weight = losses.steady_share(plan.message) / config.index**2
        add_error(chain, lambda: weight * loop.phase_error)
    return chain


def _wide_pm(plan: Plan) -> Chain:
    config, chain = plan.config, front(plan)
    if has_image(plan):
        edge = max(min(abs(config.carrier), chain.rate / 2 - abs(config.carrier)), chain.rate / 100)
        resample(chain, chain.clock.rate / max(int(chain.rate / (2 * edge)), 1), 0.9 * edge, 1.1 * edge)
    chain.add(PhaseLoop(chain.clock, plan.capture, plan.pace))
    carrier = chain.add(Trend(chain.clock, "phase", plan.trend_step, wide=True))
    smooth_arm(chain, plan, config.index / tau, config.amplitude and 1 / (tau * config.amplitude) ** 2)
    weight = losses.steady_share(plan.message) * (tau / config.index) ** 2
    add_error(chain, lambda: weight * carrier.error)
    return chain
