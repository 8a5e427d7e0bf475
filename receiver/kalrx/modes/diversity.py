"""Several sensors: a combiner, and then the receiver for one."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from kalrx.errors import ConfigError
from kalrx.models.message import Noise, Sensor
from kalrx.modes.plan import Plan
from kalrx.stated.combiner import Combiner, Samples, SensorLearner

_FADING, _STEADY = 16, 256
"""Segments that a learner remembers: for a radio signal, and for a stated message."""


def combine(plan: Plan) -> tuple[Combiner | None, Plan]:
    """The combiner, if there are channels, and the plan for what it gives."""
    config = plan.config
    if not (config.channels or config.sensors):
        return None, plan
    if plan.shared:
        raise ConfigError("channels: a bank takes one channel; give each diversity receiver its own input")
    sensors, usual = config.sensors or (Sensor(),) * config.width, config.noise and config.noise.variance
    gains = noises = None
    if sensors[0].gain is not None or len(sensors) == 1:
        gains = np.array([1.0 if each.gain is None else each.gain for each in sensors])
        if any(each.phase for each in sensors):
            if plan.real:
                raise ConfigError(
                    "sensors: a phase needs complex samples; a real sensor's gain may be negative"
                )
            gains = gains * np.exp(1j * np.array([each.phase for each in sensors]))
    if usual or sensors[0].noise:
        noises = np.array([each.noise or usual for each in sensors])
    stated = gains is not None and noises is not None
    correlation = _correlation(sensors, stated, plan.real)
    combiner = Combiner(len(sensors), gains, noises, None if stated else _learner(plan), correlation)
    noise = (
        (config.noise or Noise(variance=1)).model_copy(update={"variance": combiner.noise})
        if stated
        else None
    )
    return combiner, replace(plan, config=config.model_copy(update={"noise": noise}))


def _correlation(sensors: Sequence[Sensor], stated: bool, real: bool) -> Samples | None:
    """The matrix E[wᵢ·conj(wⱼ)] / (σᵢ·σⱼ), unless the noises are independent."""
    if not any(np.any(each.correlation) for each in sensors):
        return None
    if not stated:
        raise ConfigError("sensors: a correlation needs every channel's gain and noise")
    matrix = np.eye(len(sensors), dtype=complex)
    for i, each in enumerate(sensors):
        if len(each.correlation) not in (0, i):
            raise ConfigError(
                f"sensors.{i}.correlation: should have a value for each of the {i} channels before it, "
                f"not {len(each.correlation)}"
            )
        for j, parts in enumerate(each.correlation):
            matrix[i, j], matrix[j, i] = complex(*parts), complex(*parts).conjugate()
    if real and matrix.imag.any():
        raise ConfigError("sensors: a complex correlation needs complex samples")
    if np.linalg.eigvalsh(matrix)[0] < 1e-9:
        raise ConfigError(
            "sensors: these correlations are impossible together, or would cancel all the noise"
        )
    return matrix.real if real else matrix


def _learner(plan: Plan) -> SensorLearner:
    config, rate = plan.config, plan.config.sample_rate
    width = plan.corner if config.message else plan.bandwidth
    edge = min((width + plan.capture + (plan.deviation if config.mode == "fm" else 0)) / rate, 1 / 16)
    size = 1 << min(max(ceil(max(8 / edge, 0.01 * rate)).bit_length(), 9), 16)
    centre = 0.0 if config.mode == "baseband" else (config.carrier + plan.side * edge * rate / 2) / rate
    offsets = abs((np.fft.fftfreq(size) - centre + 0.5) % 1 - 0.5)
    inner = offsets <= max(edge / (2 if plan.side else 1), 2 / size)
    anchored = bool(config.amplitude) or config.phase is not None
    return SensorLearner(inner, _STEADY if config.message else _FADING, anchored, plan.real)
