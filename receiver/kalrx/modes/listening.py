"""What follows a learned estimate, for a listener."""

from kalrx.blocks.base import Chain
from kalrx.blocks.squelch import Squelch
from kalrx.modes.plan import Plan


def squelch(chain: Chain, plan: Plan, ahead: float) -> None:
    chain.add(Squelch(chain.clock, ahead))
