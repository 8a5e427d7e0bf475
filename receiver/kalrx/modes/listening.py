"""What follows a learned estimate, for a listener."""

from kalrx.compiled.chain import Chain
from kalrx.errors import ConfigError
from kalrx.listening.squelch import Squelch
from kalrx.modes.plan import Plan


def squelch(chain: Chain, plan: Plan, ahead: float) -> None:
    config = plan.config
    threshold = 0 if config.squelch_db is None else 10 ** (config.squelch_db / 10)
    chain.add(Squelch(chain.clock, ahead, threshold, config.squelch_hang, config.mode in ("pm", "fm")))


def refuse_squelch(plan: Plan) -> None:
    """For a receiver that has no frames, and so no squelch and no stereo."""
    if asked := plan.config.squelch_keys + ["stereo"] * plan.config.stereo:
        raise ConfigError(f"{asked[0]}: needs a longer `lag`, or none stated")
