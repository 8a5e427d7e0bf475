"""The optimal receivers, for a message whose model is stated."""

from fractions import Fraction

from kalrx.compiled.chain import Chain
from kalrx.modes.plan import Plan
from kalrx.modes.stated import amplitude, angle, ending, sideband
from kalrx.modes.stated.front import folding
from kalrx.modes.stated.smoothing import deemphasise, learned, smoother_of

__all__ = ["deemphasise", "folding", "learned", "smoother_of", "wire"]


def wire(plan: Plan, output_rate: Fraction) -> Chain:
    if plan.config.mode in ("pm", "fm"):
        chain = angle.angle(plan)
    elif plan.config.waveform:
        chain = amplitude.chopped(plan)
    elif plan.side:
        chain = sideband.single_sideband(plan)
    elif plan.config.mode == "am" and not plan.config.amplitude:
        chain = amplitude.over_its_carrier(plan)
    else:
        chain = amplitude.coherent(plan)
    ending.finish(chain, plan, output_rate)
    return chain
