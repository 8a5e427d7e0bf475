"""`kalrx detect`: its flags, and the ROC."""

import json
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from kalrx.errors import ConfigError
from kalrx_cli import figures, inputs
from kalrx_cli.config_flags import config_flags
from kalrx_cli.terminal import printable

if TYPE_CHECKING:
    from kalrx.theory import Detector, Roc

_MOST_MODELS = 32
_SIMULATED = 10**7
"""Samples of each hypothesis that the ROC simulates unless --trials asks for more."""


def _test(*names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Test", **details)


def detect(
    context: typer.Context,
    file: Annotated[
        str | None, typer.Argument(metavar="[IN]", help="A recording, or - for a pipe. Without one: the ROC.")
    ] = None,
    config: Annotated[
        list[str] | None,
        typer.Option(
            "-c", "--config", metavar="FILE", help="The signal and noise. Repeat to choose among models."
        ),
    ] = None,
    known: Annotated[
        str | None, _test(metavar="FILE", help="A known signal. A `message` is then background.")
    ] = None,
    window: Annotated[
        str | None,
        _test(metavar="TIME", help="What each decision looks at; by default 16 / the message's corner."),
    ] = None,
    rule: Annotated[
        str, _test(metavar="NAME", help="neyman-pearson, bayes, map or minimax.")
    ] = "neyman-pearson",
    false_alarm: Annotated[
        float | None,
        _test(metavar="CHANCE", help="For each decision: by default 1e-4, or 1e-8 with --known."),
    ] = None,
    prior: Annotated[float, _test(metavar="CHANCE", help="Of a signal, for bayes and map.")] = 0.5,
    miss_cost: Annotated[
        float, _test(metavar="RATIO", help="Over a false alarm's, for bayes and minimax.")
    ] = 1.0,
    trials: Annotated[
        int | None, _test(metavar="N", help="For the simulated ROC; by default up to 2000.")
    ] = None,
    as_json: figures.AsJson = False,
    plot: figures.Plot = None,
    start: inputs.Start = None,
    duration: inputs.Duration = None,
    iq: inputs.Iq = None,
    swap_iq: inputs.SwapIq = False,
    channel: inputs.Channel = None,
    decimal: inputs.DecimalMark = None,
) -> None:
    """List when a signal is present in a recording, or give the detector's ROC.

    For example: kalrx detect hydrophone.wav -c call.json --window 0.2 --false-alarm 1e-6
    """
    from kalrx import limits
    from kalrx.config import Config
    from kalrx.io import spelling
    from kalrx_cli import events, targets, tuning

    if not config or len(config) > _MOST_MODELS or (known and len(config) > 1):
        raise ConfigError(
            f"give -c FILE, which states the noise: 1 to {_MOST_MODELS} times, or once with --known"
        )
    if known and window:
        raise ConfigError("--window: a known signal is its own window")
    figures.check(plot)
    listed = [tuning.gather(each, config_flags(context), [], []) for each in config]
    if any(len(each) > 1 for each in listed):
        raise ConfigError("receivers: detect takes one model from each file; repeat -c")
    models = [each[0] for each in listed]
    targets.check_outputs([plot] if plot else [], [each for each in (file, known, *config) if each])
    with ExitStack() as stack:
        if file:
            stated = {key: tuning.shared(models, key) for key in ("format", "sample_rate")}
            opened = inputs.open_input(file, None, channel, iq=iq, swap_iq=swap_iq, decimal=decimal, **stated)
            recording = stack.enter_context(opened)
            first, count = inputs.span(recording, start, duration)
            configs = [tuning.tune(each, recording, first, count).config for each in models]
        else:
            configs = [Config.parse(each) for each in models]
        from kalrx.modes.plan import Plan
        from kalrx.theory.detection import Detector, check_comparable, pool_noise

        configs = pool_noise(configs)
        check_comparable(configs)
        rate = configs[0].sample_rate
        signal = events.read_known(known, rate) if known else None
        detectors = [Detector(each, signal, first if file else 0) for each in configs]
        if window:
            size = round(min(spelling.number("--window", window, "s") * rate, 2**62))
            if not 1 <= size <= limits.MAX_WINDOW:
                raise ConfigError(f"--window: should be from {1 / rate:g} to {limits.MAX_WINDOW / rate:g} s")
        elif signal is None:
            size = min(
                round(16 * rate / min(Plan(each, True, 0).slowest for each in configs)), limits.MAX_WINDOW
            )
        else:
            size = len(signal)
        rocs = [each.roc(size) for each in detectors]
        chance = (1e-8 if known else 1e-4) if false_alarm is None else false_alarm
        if not (0 < chance < 1 and 0 < prior < 1):
            raise ConfigError("--false-alarm and --prior: should be chances between 0 and 1")
        # With several models, each takes an equal share of the false alarms and of the prior.
        shares = {"false_alarm": chance / len(rocs), "prior": prior / (prior + len(rocs) * (1 - prior))}
        thresholds = [each.threshold(cast(Any, rule.lower()), miss_cost=miss_cost, **shares) for each in rocs]
        tests = [
            {"model": name, "window": size / rate, "threshold": threshold}
            | {"false_alarm": roc.false_alarm(threshold), "detection": roc.detection(threshold)}
            for name, roc, threshold in zip(config, rocs, thresholds, strict=True)
        ]
        if plot or not file:
            for test, detector, roc in zip(tests, detectors, rocs, strict=True):
                test["roc"] = _curve(detector, roc, size, trials)
        if plot:
            _draw(tests, plot)
        for test in tests:
            print(
                json.dumps({"type": "test", "version": 1} | test) if as_json else _describe(test), flush=True
            )
        if file:
            recording.seek(first)
            finder = events.known if known else events.random
            events.tell(finder(recording, count, detectors, size, thresholds), config, rate, as_json)
            inputs.Warnings(recording).tell()


def _curve(detector: "Detector", roc: "Roc", size: int, trials: int | None) -> list[dict[str, Any]]:
    import numpy as np

    trials = max(min(2000, _SIMULATED // size), 20) if trials is None else trials
    absent, present = detector.simulate(size, trials, np.random.default_rng(0))
    return [
        {"threshold": threshold, "false_alarm": chance, "detection": roc.detection(threshold)}
        | {
            "simulated_false_alarm": np.mean(absent > threshold),
            "simulated_detection": np.mean(present > threshold),
        }
        for chance in (0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
        for threshold in [roc.threshold(false_alarm=chance)]
    ]


def _describe(test: dict[str, Any]) -> str:
    lines = [
        f"{printable(test['model'])}: window {test['window']:.6g} s, threshold {test['threshold']:z.4g}; "
        f"chance of a false alarm {test['false_alarm']:.3g}, of detection {test['detection']:.4g}"
    ]
    if "roc" in test:
        lines.append(
            "".join(
                f"{each:>13}" for each in ("threshold", "false alarm", "simulated", "detection", "simulated")
            )
        )
        keys = "threshold", "false_alarm", "simulated_false_alarm", "detection", "simulated_detection"
        lines += ["".join(f"{point[key]:13.4f}" for key in keys) for point in test["roc"]]
    return "\n".join(lines)


def _draw(tests: list[dict[str, Any]], name: str) -> None:
    with figures.panels(name, 1) as (axes,):
        for number, test in enumerate(tests):
            for kind, style, label in ("", "-", "predicted"), ("simulated_", "o", "simulated"):
                points = [(each[f"{kind}false_alarm"], each[f"{kind}detection"]) for each in test["roc"]]
                axes.semilogx(
                    *zip(*points, strict=True), f"C{number % 10}{style}", label=f"model {number + 1}, {label}"
                )
        axes.set(
            xlabel="chance of a false alarm", ylabel="chance of detection", ylim=(0, 1.02), xlim=(5e-4, 1)
        )
