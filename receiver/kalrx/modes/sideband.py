"""SSB and baseband with a learned message."""

from kalrx.blind.floor import Floor
from kalrx.compiled.block import exact
from kalrx.front.mixer import Mixer
from kalrx.modes.arms import Arms, channel, constant, known, working_rate
from kalrx.modes.plan import Plan


def baseband(plan: Plan) -> Arms:
    edge = plan.bandwidth + 50 * plan.pace
    chain, response = channel(plan, edge, working_rate(plan, 1.25 * plan.bandwidth))
    source = known(plan, 0, chain.rate) or Floor(0, response, bool(plan.config.notch))
    return Arms(chain, source, constant(1 / (plan.config.amplitude or 1)))


def single_sideband(plan: Plan) -> Arms:
    """Weaver's method: the sideband's middle goes to zero, through a low-pass filter, and back."""
    low, high = plan.config.low_cut, plan.bandwidth
    middle = (low + high) / 2
    offset = plan.side * exact(middle)
    chain, response = channel(plan, high - middle + 50 * plan.pace, working_rate(plan, 1.25 * high), offset)
    chain.add(Mixer(chain.clock, -offset))
    side = plan.side / 2
    audio = plan.real and abs(plan.config.carrier) < high
    source = known(plan, side, chain.rate) or Floor(
        side, lambda f: response(f - middle), bool(plan.config.notch), audio
    )
    return Arms(chain, source, constant(1 / (plan.config.amplitude or 1)))
