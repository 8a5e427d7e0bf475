"""`kalrx design`: a stated config's receiver, and how well it will do."""

from math import log10
from typing import Annotated, Any

import typer

from kalrx_cli import figures
from kalrx_cli.config_flags import config_flags

Report = dict[str, Any]


def design(
    context: typer.Context,
    file: Annotated[str | None, typer.Argument(metavar="[CONFIG]", help="JSON or TOML.")] = None,
    config: Annotated[
        str | None, typer.Option("-c", "--config", metavar="FILE", help="The same. Flags win over it.")
    ] = None,
    truth: Annotated[
        str | None, typer.Option(metavar="FILE", help="A config of what the real signal has otherwise.")
    ] = None,
    as_json: figures.AsJson = False,
    plot: figures.Plot = None,
) -> None:
    """Give a stated config's gains, loop filter, errors and threshold.

    For example: kalrx design -c telemetry.toml --plot design.png
    """
    from kalrx.errors import ConfigError
    from kalrx.io.config_file import load_config, overlay
    from kalrx.wire import strict_json
    from kalrx_cli import targets

    if (file is None) == (config is None):
        raise ConfigError("give one config file that states message, amplitude and noise: -c FILE")
    name = file or config or ""
    figures.check(plot)
    targets.check_outputs([plot] if plot else [], [name, *([truth] if truth else [])])
    keys, real = overlay(load_config(name), config_flags(context)), load_config(truth) if truth else None
    from kalrx.theory import report as theory

    report = theory.design(keys, real)
    if plot:
        _draw(report, plot)
    print(strict_json(report) if as_json else "\n".join(_table(report)))


def _table(report: Report) -> list[str]:
    loop, gains, zero = report["loop_filter"], report["gains"], report["zero_lag_error"]

    def error(value: float) -> str:
        return f"{value:.6g}" + (f"  ({10 * log10(value / zero):+z.2f} dB)" if value and zero else "")

    def roots(pairs: list[list[float]]) -> str:
        return (
            ", ".join(f"{re:z.5g}" + (f" ± {im:.5g}j" if im else "") for re, im in pairs if im >= 0) or "none"
        )

    rows = {
        "filter rate": f"{report['rate']:.10g} S/s",
        "lag": f"{report['lag']:.6g} s, {gains['lag']} samples; the whole delay is {report['delay']:.6g} s",
        "SNR in the bandwidth": f"{report['snr_db']:.2f} dB",
        "error at this lag": error(report["error"]),
        "error at zero lag": error(zero),
        "error at infinite lag": error(report["infinite_lag_error"]),
        "lag for 95% of the gain": f"{report['lag_for_95_percent']:.6g} s",
        "gains": _some(gains["gain"]),
        "lag gains": _some(gains["lag_gains"]),
        "gains settle in": f"{report['start']['settling_time']:.6g} s",
        "loop filter": f"{loop['gain']:.6g} · Π(s − zeros) / Π(s − poles), in rad/s",
        "  zeros": roots(loop["zeros"]),
        "  poles": roots(loop["poles"]),
        "  noise bandwidth": f"{loop['noise_bandwidth']:.6g} Hz",
    }
    if gains["follows_carrier"]:
        rows["note"] = "the gains follow the carrier; these figures are for its mean, and may be optimistic"
    if found := report.get("threshold"):
        margin = found["margin_db"]
        rows["carrier to noise"] = (
            f"{found['cnr_db']:.2f} dB; the phase error is {found['phase_error']:.3g} rad²"
        )
        if margin is None:
            rows["threshold"] = "none" if found["phase_error"] < 0.25 else "never reached: sample faster"
        else:
            where = "above it" if margin >= 0 else "BELOW it, so the errors will be larger than these"
            rows["threshold"] = (
                f"{found['threshold_cnr_db']:.2f} dB; this signal is {abs(margin):.2f} dB {where}"
            )
    if found := report.get("mismatch"):
        rows["optimum for the truth"] = f"{found['least_error']:.6g}"
        rows["error with the truth"] = (
            "grows without bound"
            if found["error"] is None
            else f"{found['error']:.6g}, a loss of {found['loss_db']:z.2f} dB"
        )
    curve = report["error_against_lag"]
    lines = [f"{label:25}{value}" for label, value in rows.items()] + ["", f"{'lag, s':25}error"]
    return lines + [f"{lag:<25.6g}{error(value)}" for lag, value in curve[:: -(-len(curve) // 11)]]


def _some(values: list[float]) -> str:
    return ", ".join(f"{each:.5g}" for each in values[:8]) + (", … (see --json)" if len(values) > 8 else "")


def _draw(report: Report, name: str) -> None:
    with figures.panels(name, 3) as (errors, taps, start):
        errors.plot(*zip(*report["error_against_lag"], strict=True), label="fixed lag")
        errors.axhline(report["zero_lag_error"], color="C1", linestyle="--", label="zero lag")
        errors.axhline(report["infinite_lag_error"], color="C2", linestyle="--", label="infinite lag")
        errors.axvline(report["lag_for_95_percent"], color="grey", linestyle=":", label="95% of the gain")
        errors.set(xlabel="lag, s", ylabel="mean-square error", ylim=0)
        gains = report["gains"]["lag_gains"]
        taps.plot([j / report["rate"] for j in range(len(gains))], gains, ".-", label="lag gains")
        taps.set(xlabel="innovation's distance ahead, s", ylabel="gain")
        times, transient, _ = zip(*report["start"]["transient"], strict=True)
        start.plot(times, transient, label="exact start, zero lag")
        start.axvline(report["start"]["settling_time"], color="grey", linestyle=":", label="gain within 5%")
        start.set(xlabel="time, s", ylabel="mean-square error", ylim=0)
