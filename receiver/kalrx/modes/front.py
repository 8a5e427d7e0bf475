"""From the input to a narrow channel at zero frequency, and from an estimate to the output rate."""

from fractions import Fraction

from kalrx.blocks.base import Chain, power_of_two
from kalrx.blocks.carrier import CarrierLoop
from kalrx.blocks.channelizer import Channel, widest_factor
from kalrx.blocks.mixer import Mixer
from kalrx.blocks.resampler import Resampler
from kalrx.blocks.screen import Blanker, Screen
from kalrx.blocks.tuner import ROOM, Tuner
from kalrx.design.filters import SELECTIVE, LowPass
from kalrx.modes.plan import Plan

_MOST = 64
"""The largest decimation in one stage, which keeps its taps in the cache."""
_SHAREABLE = 1e8
"""Samples a second, past which a shared transform would be too large."""


def tune(plan: Plan, edge: float | None = None, offset: Fraction = Fraction(0), fill: float = 0.0) -> Chain:
    """Bring the carrier plus `offset` to zero, and lower the rate as far as keeps ±edge Hz clean."""
    chain, frequency = Chain(plan.clock), plan.frequency + offset
    factor = min(_factor(chain.rate, edge), widest_factor(chain.clock.rate)) if edge else 1
    if plan.shared and factor >= 4 and chain.rate <= _SHAREABLE:
        source = plan.shared.channelizer(chain.clock, plan.blanker, bool(plan.config.message))
        frequency -= chain.add(Channel(source, chain.clock, frequency, factor)).frequency
        factor = 1
    elif edge and (first := min(_factor(chain.rate, edge * ROOM / 4), factor, _MOST)) >= 4:
        chain.add(Tuner(chain.clock, frequency, first, plan.blanker))
        factor //= first
    else:
        chain.add(Screen(chain.clock, fill))
        if plan.blanker:
            chain.add(Blanker(chain.clock))
    phase = plan.config.phase or 0.0 if plan.config.mode != "baseband" else 0.0
    if frequency or phase or plan.gain != 1:
        chain.add(Mixer(chain.clock, frequency, phase, plan.gain))
    if edge:
        _halve(chain, edge, factor, most=256)
        _halve(chain, edge, _factor(chain.rate, edge))
    return chain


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
    chain: Chain, rate: Fraction, passes: float, stops: float, *, rejection: float = SELECTIVE,
    filtered: int = 2, advance: float = 0.0,
) -> LowPass:  # fmt: skip
    """Filter and go to `rate`. Edges are in Hz, `advance` in seconds. Gives the last stage's filter."""
    if _factor(chain.rate, stops) > 8:
        _halve(chain, stops, _factor(chain.rate, stops), filtered=filtered)
    lowpass = LowPass(passes / chain.rate, stops / chain.rate, rejection, advance * chain.rate)
    chain.add(Resampler(chain.clock, rate, lowpass, filtered))
    return lowpass


def track(chain: Chain, plan: Plan, band: float, step: float = 0.0, framed: bool = False) -> None:
    """Add the loop that follows AM's or narrow PM's carrier, or the square of DSB."""
    # A stated message has no bursts to catch, so its carrier needs fewer steps.
    step = max(step, min(0.004 / plan.pace, 12 / plan.bandwidth) * (2.5 if plan.config.message else 1))
    chain.add(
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
