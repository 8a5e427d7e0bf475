"""The receivers for a message that the config does not describe."""

from kalrx import limits
from kalrx.blind.estimator import HOPS, Estimator
from kalrx.blind.witness import OtherArm
from kalrx.compiled.chain import Chain
from kalrx.compiled.frame import Framing
from kalrx.compiled.stacked import Kept
from kalrx.modes.amplitude import double_sideband
from kalrx.modes.angle import angle
from kalrx.modes.arms import HOP, Arms
from kalrx.modes.listening import squelch
from kalrx.modes.plan import Plan
from kalrx.modes.sideband import baseband, single_sideband
from kalrx.modes.stereo import both

FRONTS = {
    "baseband": baseband,
    "usb": single_sideband,
    "lsb": single_sideband,
    "am": double_sideband,
    "dsb": double_sideband,
    "pm": angle,
    "fm": angle,
}


def hop(plan: Plan, rate: float, spent: float) -> int:
    """Samples between frames: the usual, or as many as the lag allows. `spent` is the delay of the rest."""
    millisecond, lag = round(rate / plan.pace / 1000), plan.config.lag
    if lag is None:
        left = (limits.DEFAULT_DELAY / min(plan.pace, 1) - spent) * rate + 1
        return millisecond * min(max(int(left / HOPS / millisecond), 3), HOP)
    most = min(int(lag * rate / HOPS), millisecond * HOP)
    return most if most <= 64 else most - most % 8  # The transform needs factors.


def estimate(arms: Arms, plan: Plan, samples: int) -> None:
    band, trust = (plan.config.low_cut, plan.bandwidth), plan.config.trust

    def main(chain: Chain) -> None:
        chain.add(Estimator(chain.clock, samples, band, arms.noise, arms.equaliser, trust, arms.framing))
        squelch(chain, plan, 4 * samples / chain.rate)

    def side(chain: Chain) -> None:
        """The difference channel is DSB, so its other arm shows its noise."""
        chain.add(Estimator(chain.clock, samples, band, OtherArm(), arms.side_equaliser, trust, Framing()))
        chain.add(Kept(chain.clock, 1))

    both(arms.chain, plan, 4, main, side)
