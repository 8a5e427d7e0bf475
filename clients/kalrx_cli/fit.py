"""`kalrx fit`: a model of a recording, and a config from it."""

import json
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from kalrx.errors import KalrxError
from kalrx_cli import figures, inputs
from kalrx_cli.terminal import say

if TYPE_CHECKING:
    from kalrx.theory import Fit

_USUAL = 1 << 18
"""Samples that are read unless --duration asks for more."""


def fit(
    file: inputs.Input,
    output: Annotated[
        str | None, typer.Option("-o", "--output", metavar="CONFIG", help="A JSON config for demod.")
    ] = None,
    ar: Annotated[
        int | None, typer.Option(metavar="P", help="The AR order; by default it is chosen.")
    ] = None,
    ma: Annotated[
        int | None, typer.Option(metavar="Q", help="The MA order; by default it is chosen.")
    ] = None,
    differences: Annotated[int, typer.Option(metavar="D", help="For ARIMA: differences to take first.")] = 0,
    season: Annotated[
        int, typer.Option(metavar="N", help="Samples in a pattern that repeats; it is differenced away.")
    ] = 0,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="likelihood, or yule-walker for AR.")
    ] = "likelihood",
    criterion: Annotated[str, typer.Option(metavar="NAME", help="mdl or aic, to choose orders by.")] = "mdl",
    noise: Annotated[
        float | None,
        typer.Option(
            metavar="VARIANCE", help="The white noise in the recording; by default found from the spectrum."
        ),
    ] = None,
    spectra: Annotated[
        str | None,
        typer.Option(metavar="CSV", help="Write the periodogram, Blackman-Tukey and model spectra."),
    ] = None,
    as_json: figures.AsJson = False,
    plot: figures.Plot = None,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="Of raw samples, such as rf32.")] = None,
    sample_rate: Annotated[str | None, typer.Option(metavar="HZ", help="Samples a second.")] = None,
    start: inputs.Start = None,
    duration: inputs.Duration = None,
    channel: inputs.Channel = None,
    decimal: inputs.DecimalMark = None,
) -> None:
    """Fit an AR, MA, ARMA or ARIMA model to a real recording, and write a config.

    For example: kalrx fit scope.csv -o model.json && kalrx demod scope.csv -c model.json -o clean.npz
    """
    from kalrx import limits
    from kalrx_cli import targets

    figures.check(plot)
    rate = inputs.hertz("--sample-rate", sample_rate)
    with inputs.open_input(
        file, None, channel, format=format, sample_rate=rate, decimal=decimal
    ) as recording:
        targets.check_outputs(
            [each for each in (output, spectra, plot) if each and each != "-"], [file, *recording.files]
        )
        if recording.format[0] == "c":
            raise KalrxError(
                f"{recording.name}: is IQ, and fit takes one real signal; demodulate it, or give --channel"
            )
        first, count = inputs.span(recording, start, duration)
        if duration and count and count > limits.MAX_FIT_SAMPLES:
            raise KalrxError(f"--duration: fit takes at most {limits.MAX_FIT_SAMPLES} samples")
        recording.seek(first)
        samples, rate = recording.read(count if duration else _USUAL), recording.sample_rate
        inputs.Warnings(recording).tell()
        if not duration and len(samples) == _USUAL != count:
            say(f"fitting the first {_USUAL / rate:.4g} s; --start and --duration choose another part")
    from kalrx import theory

    choices = cast(Any, {"method": method.lower(), "criterion": criterion.lower()})
    found = theory.fit(samples, rate, ar=ar, ma=ma, differences=differences, season=season, **choices)
    config = found.config(noise)
    if spectra or plot:
        _spectra(found, samples, spectra, plot)
    if output:
        figures.save(output, (json.dumps(config, indent=2) + "\n").encode())
    if "-" not in (output, spectra):
        facts = {key: value for key, value in vars(found).items() if key != "residual"}
        print(json.dumps({"version": 1} | facts | {"config": config}) if as_json else _table(found, config))


def _table(found: "Fit", config: dict[str, Any]) -> str:
    verdict = "white" if found.whiteness >= 0.01 else "not white; try higher orders or --differences"
    count = len(found.residual) + found.differences + found.season
    rows = {
        "model": f"ARIMA({len(found.ar)}, {found.differences}, {len(found.ma)})"
        + (f", season {found.season}" if found.season else ""),
        "samples": f"{count} at {found.sample_rate:.10g} S/s",
        "offset": f"{found.mean:.6g}",
        "ar": ", ".join(f"{each:.6g}" for each in found.ar) or "none",
        "ma": ", ".join(f"{each:.6g}" for each in found.ma) or "none",
        "drive": f"{found.drive:.6g} (σ = {found.drive**0.5:.6g})",
        "log-likelihood": f"{found.log_likelihood:.2f}; AIC {found.aic:.2f}, MDL {found.mdl:.2f}",
        "residual": f"{verdict} (Ljung-Box p = {found.whiteness:.3g})",
        "white noise": f"{config['noise']['variance']:.6g}"
        if "noise" in config
        else "left for demod to learn",
    }
    return "\n".join(f"{label:16}{value}" for label, value in rows.items())


def _spectra(found: "Fit", samples: Any, table: str | None, plot: str | None) -> None:
    import io

    import numpy as np

    from kalrx import theory

    hertz, raw = (each[1:] for each in theory.periodogram(samples, found.sample_rate))
    smooth = np.interp(hertz, *theory.blackman_tukey(samples, found.sample_rate))
    curves = {"periodogram": raw, "blackman_tukey": smooth, "model": found.spectrum(hertz)}
    if table:
        text, columns = io.BytesIO(), np.column_stack([hertz, *curves.values()])
        np.savetxt(text, columns, "%.8g", ",", header=",".join(["frequency", *curves]), comments="")
        figures.save(table, text.getvalue())
    if plot:
        with figures.panels(plot, 2) as (density, residual):
            for (label, values), color in zip(curves.items(), ["0.8", "C0", "C3"], strict=True):
                density.loglog(
                    hertz, values, color=color, label=label.replace("blackman_tukey", "Blackman-Tukey")
                )
            density.set(xlabel="frequency, Hz", ylabel="power per Hz")
            e, lags = found.residual, range(1, min(41, len(found.residual)))
            residual.bar(lags, [e[k:] @ e[:-k] / (e @ e) for k in lags], 0.4, label="residual")
            bound = 1.96 / len(e) ** 0.5
            residual.axhspan(-bound, bound, color="grey", alpha=0.2, label="95% for white noise")
            residual.set(xlabel="lag, samples", ylabel="correlation")
