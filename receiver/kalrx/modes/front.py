"""From the input to a narrow channel at zero frequency, and from an estimate to the output rate."""

from fractions import Fraction

from kalrx.carrier.tracker import CarrierLoop
from kalrx.compiled.block import power_of_two
from kalrx.compiled.chain import Chain
from kalrx.design.filters import SELECTIVE, LowPass
from kalrx.front.channelizer import Channel
from kalrx.front.mixer import Mixer
from kalrx.front.resampler import Resampler
from kalrx.front.screen import Screen
from kalrx.front.tuner import ROOM, Tuner
from kalrx.modes.plan import Plan

_MOST = 64
"""The largest decimation in one stage, which keeps its taps in the cache."""
_NARROWEST = 16_000
"""The least rate that the first stage gives."""
_SHAREABLE = 1e8
"""Samples a second, past which a shared transform would be too large."""


def tune(
    plan: Plan,
    edge: float | None = None,
    offset: Fraction = Fraction(0),
    fill: float = 0.0,
    least: Fraction | None = None,
) -> Chain:
    """Bring the carrier plus `offset` to zero, and lower the rate as far as keeps ±edge Hz clean.

    A caller that will filter and resample anyway gives the `least` rate that suits it.
    """
    chain, frequency = Chain(plan.clock), plan.frequency + offset
    factor = min(_factor(chain.rate, edge), power_of_two(chain.rate / _NARROWEST)) if edge else 1
    if plan.shared and edge and factor >= 4 and chain.rate <= _SHAREABLE:
        source, rate = (
            plan.shared.channelizer(chain.clock, plan.blanker, bool(plan.config.message)),
            chain.clock.rate / _factor(chain.rate, edge),
        )
        frequency -= chain.add(Channel(source, chain.clock, frequency, edge, least or rate)).frequency
        _mix(chain, plan, frequency)
        if not least:
            resample(chain, rate, edge, float(rate) - edge)
        return chain
    if edge and (first := min(_factor(chain.rate, edge * ROOM / 4), factor, _MOST)) >= 4:
        chain.add(Tuner(chain.clock, frequency, first, plan.blanker))
        factor //= first
    else:
        chain.add(Screen(chain.clock, fill, plan.blanker))
    _mix(chain, plan, frequency)
    if edge:
        _halve(chain, edge, factor, most=256)
        _halve(chain, edge, _factor(chain.rate, edge))
    return chain


def _mix(chain: Chain, plan: Plan, frequency: Fraction) -> None:
    phase = plan.config.phase or 0.0 if plan.config.mode != "baseband" else 0.0
    if frequency or phase or plan.gain != 1:
        chain.add(Mixer(chain.clock, frequency, phase, plan.gain))


def _factor(rate: float, edge: float) -> int:
    """The largest power of two that leaves a rate of four times the edge."""
    return power_of_two(rate / (4 * edge))


def _halve(chain: Chain, edge: float, factor: int, most: int = _MOST, filtered: int = 2) -> None:
    while factor > 1:
        stage = min(factor, most)
        lowpass = LowPass(edge / chain.rate, 1 / stage - edge / chain.rate)
        chain.add(Resampler(chain.clock, chain.clock.rate / stage, lowpass, filtered))
        factor //= stage


def resample(
    chain: Chain,
    rate: Fraction,
    passes: float,
    stops: float,
    *,
    rejection: float = SELECTIVE,
    filtered: int = 2,
    advance: float = 0.0,
) -> LowPass:
    """Filter and go to `rate`. Edges are in Hz, `advance` in seconds. Gives the last stage's filter."""
    if _factor(chain.rate, stops) > 8:
        _halve(chain, stops, _factor(chain.rate, stops), filtered=filtered)
    lowpass = LowPass(passes / chain.rate, stops / chain.rate, rejection, advance * chain.rate)
    chain.add(Resampler(chain.clock, rate, lowpass, filtered))
    return lowpass


def track(chain: Chain, plan: Plan, band: float, step: float = 0.0, framed: bool = False) -> CarrierLoop:
    """Add the loop that follows AM's or narrow PM's carrier, or the square of DSB."""
    # A stated message has no bursts to catch, so its carrier needs fewer steps.
    step = max(step, min(0.004 / plan.pace, 12 / plan.bandwidth) * (2.5 if plan.config.message else 1))
    return chain.add(
        CarrierLoop(
            chain.clock,
            plan.config.mode,
            capture=plan.capture,
            band=band,
            step=step,
            spike=-float(plan.frequency),
            pace=plan.pace,
            learned=framed,
            sound=plan.bandwidth if framed and is_sound(plan) else 0.0,
        )
    )


def is_sound(plan: Plan) -> bool:
    """Whether it is AM that someone listens to: its stations come and go, and a jump is not its message."""
    return plan.config.mode == "am" and plan.tracked and plan.trend_step < 0.045
