"""What a stated config's receiver is, and how well it will do, without a sample."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from math import log10, tau
from typing import Any

import numpy as np

from kalrx.config import Config
from kalrx.design.observation import Observation
from kalrx.design.sensitivity import actual_error
from kalrx.design.steady import Steady
from kalrx.errors import ConfigError
from kalrx.models.process import ahead
from kalrx.modes.pipeline import Pipeline
from kalrx.modes.plan import Plan
from kalrx.modes.stated import smoother_of
from kalrx.stated.smoother import Smoother
from kalrx.validation import calculating, unknown

Json = dict[str, Any]

VERSION = 1
_THRESHOLD = 0.25
"""The loop's phase error in rad² at which it starts to slip cycles."""
_POINTS = 41
_MAY_DIFFER = ["message", "noise", "amplitude", "index", "deviation", "prefilter"]


def design(config: Mapping[str, Any] | Config, truth: Mapping[str, Any] | None = None) -> Json:
    """The report that `kalrx design --json` prints. `truth` has the keys that really differ."""
    config = Config.parse(config)
    pipeline, smoother = _build(config)
    status, gains, steady = pipeline.status(), smoother.describe(), smoother.steady
    rate, lag = gains["rate"], gains["lag"]
    with calculating("message"):
        lost = smoother.lost if config.bandwidth else lambda _: 0.0
        zero, least = steady.error(0), steady.least_error
        enough = bisect_left(
            range(steady.memory), True, key=lambda n: steady.error(n) <= least + 0.05 * (zero - least)
        )
        lags = np.unique(np.linspace(0, max(3 * enough, 4), _POINTS).round().astype(int)).tolist()
        report = {
            "version": VERSION,
            "rate": rate,
            "delay": pipeline.delay,
            "lag": lag / rate,
            "snr_db": status["snr_db"],
            "error": steady.error(lag) + lost(lag),
            "zero_lag_error": zero + lost(0),
            "infinite_lag_error": least + lost(steady.memory),
            "lag_for_95_percent": enough / rate,
            "error_against_lag": [[each / rate, steady.error(each) + lost(each)] for each in lags],
            "gains": {key: value for key, value in gains.items() if key not in ("kind", "rate")},
            "loop_filter": _loop_filter(steady, rate),
            "start": _start(steady, rate),
        }
        if gains["follows_carrier"] and config.mode in ("am", "dsb") and not pipeline.plan.tracked:
            report["error"] = _followed_error(pipeline, steady, lag) or report["error"]
        if config.mode in ("pm", "fm"):
            band = min(pipeline.plan.bandwidth / rate, 0.5)
            report["threshold"] = _threshold(smoother.model.observation, band)
        if truth is not None:
            report["mismatch"] = _mismatch(config, truth, lag / rate)
    return report


def _build(config: Config) -> tuple[Pipeline, Smoother]:
    sensors = config.sensors or ()
    lacking = {
        "message": not config.message,
        "amplitude": not config.amplitude,
        "noise": not (config.noise or (sensors and sensors[0].noise)),
        "sensors": config.width > 1 and (not sensors or sensors[0].gain is None),
    }
    if any(lacking.values()):
        keys = ", ".join(key for key in lacking if lacking[key])
        raise ConfigError(f"{keys}: should be stated, since a design has no signal to learn from")
    real = config.format[0] == "r" or config.mode == "baseband" or bool(config.waveform)
    pipeline = Pipeline(Plan(config.model_copy(update={"exact_start": False}), real, 0))
    return pipeline, smoother_of(pipeline.chain)


def _followed_error(pipeline: Pipeline, steady: Steady, lag: int) -> float | None:
    """The mean error of gains that follow the carrier, which no sample changes. None if too slow to find."""
    plan = pipeline.plan
    period = plan.config.sample_rate / max(abs(plan.config.carrier), 1e-9)
    count = int(max(2048, 6 * plan.config.sample_rate / plan.slowest, 4 * period) * 8) + abs(lag)
    if count * (len(steady.gain) + 2) ** 3 > 1 << 28:
        return None
    for _ in range(16):
        pipeline.process(np.ones(count // 16, np.float32))
    return float(pipeline.status()["error_variance"])


def _loop_filter(steady: Steady, rate: float) -> Json:
    """From the innovation to the predicted observation, in δ = rate · (z − 1), which tends to s."""
    dynamics, gain = (steady.system.transition - np.eye(len(steady.gain))) * rate, steady.gain * rate
    zeros: Any = (
        np.linalg.eigvals((dynamics - np.outer(gain / gain[0], dynamics[0]))[1:, 1:]) if gain[0] else []
    )
    passed = ahead(steady.closed_loop, np.outer(steady.gain, steady.gain), steady.memory)[1][0, 0]
    return {
        "gain": float(gain[0]),
        "zeros": [[each.real, each.imag] for each in np.sort_complex(zeros).tolist()],
        "poles": [[each.real, each.imag] for each in np.sort_complex(np.linalg.eigvals(dynamics)).tolist()],
        "noise_bandwidth": float(passed * rate / 2),
    }


def _start(steady: Steady, rate: float) -> Json:
    """The zero-lag error and the gain with an exact start, and when the gain is within 5% for good."""
    final = 1 - steady.system.noise / steady.innovation_variance

    def settled(sample: int) -> bool:
        return abs(steady.transient(sample, 0)[1] - final) <= 0.05 * final

    coarse = np.unique(np.geomspace(1, steady.memory + 1, 60).astype(int) - 1).tolist()
    last = max((each for each in coarse if not settled(each)), default=0)
    end = min((each for each in coarse if each > last), default=last)
    settling = last + bisect_left(range(last, end), True, key=settled)
    samples = np.unique(np.linspace(0, max(2 * settling, 4), _POINTS).round().astype(int)).tolist()
    return {
        "settling_time": settling / rate,
        "steady_gain": final,
        "transient": [[each / rate, *steady.transient(each, 0)] for each in samples],
    }


def _threshold(seen: Observation, band: float) -> Json:
    """How much more white noise the loop can take, if its phase error ever crosses the mark."""

    def phase_error(decibels: float) -> float:
        noisier = replace(seen, noise=seen.white * 10 ** (decibels / 10))
        return float(Steady(noisier.system()).covariance[0, 0] * tau**2)

    cnr_db, now = -10 * log10(4 * tau**2 * seen.white * band), phase_error(0)
    found = {"phase_error": now, "cnr_db": cnr_db, "threshold_cnr_db": None, "margin_db": None}
    way = 1 if now < _THRESHOLD else -1

    def crossed(hundredths: int) -> bool:
        try:
            return (phase_error(way * hundredths / 100) < _THRESHOLD) != (now < _THRESHOLD)
        except ConfigError:
            return False

    for reach in 2000, 5000, 12_000:
        if crossed(reach):
            margin = way * bisect_left(range(reach), True, key=crossed) / 100
            return found | {"threshold_cnr_db": cnr_db - margin, "margin_db": margin}
    return found


def _mismatch(config: Config, truth: Mapping[str, Any], lag: float) -> Json:
    """The error with the truth, or None if it grows without bound, and the least that the truth allows."""
    if not isinstance(truth, Mapping):
        raise ConfigError("truth: should be an object of the keys that differ")
    given = config.to_dict()
    for key, value in truth.items():
        if key not in _MAY_DIFFER and value != given.get(key):
            raise ConfigError("truth: " + unknown("key", key, _MAY_DIFFER))
    plain = given | {"bandwidth": None, "low_cut": 0, "preset": None, "output_rate": None, "lag": lag}
    plain |= {"mode": config.mode, "infinite_lag": False, "deemphasis": config.deemphasis}
    plain["deviation"] = Plan(config, False, 0).deviation if config.mode == "fm" else None
    plain["phase"] = config.phase or 0.0
    designed = _build(Config.parse(plain))[1]
    try:
        actual = Config.parse(plain | {key: truth[key] for key in _MAY_DIFFER if key in truth})
        best = _build(actual)[1].steady
    except ConfigError as error:
        raise ConfigError(f"truth: {error}") from None
    ratio = (actual.amplitude or 1) / (config.amplitude or 1)
    if config.mode == "am" and ratio != 1:
        raise ConfigError("truth: in AM a wrong amplitude is an offset, not a loss; let the index differ")
    samples = designed.describe()["lag"]
    gains, least = designed.steady.gains(samples), best.error(samples)
    decays = 1 - abs(np.linalg.eigvals(best.system.transition))
    age = int(max(designed.steady.memory * max(1 / ratio, 1), *(12 / decays[decays > 1e-7]), 0)) + 1
    with np.errstate(all="ignore"):
        detector = ratio if config.mode in ("pm", "fm") else 1.0
        early, late = (actual_error(gains, best.system, detector, each) for each in (age, 32 * age))
    if not (0 < early < np.inf and abs(late - early) < 1e-3 * early and least):
        return {"error": None, "least_error": least, "loss_db": None}
    return {"error": early, "least_error": least, "loss_db": 10 * log10(early / least)}
