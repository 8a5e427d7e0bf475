"""`kalrx info`: what a recording is, how that is known, and what is in it."""

from typing import TYPE_CHECKING, Annotated

import typer

from kalrx.errors import KalrxError
from kalrx_cli import inputs
from kalrx_cli.terminal import printable

if TYPE_CHECKING:
    from kalrx.io import Recording
    from kalrx.io.survey import Survey

_PIPE_SECONDS = 5
_SIGNALS = 10


def info(
    file: inputs.Input,
    picture: Annotated[
        str | None, typer.Argument(metavar="[PICTURE]", help="With --plot: a .png, .svg or .pdf to draw in.")
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw the spectrogram, as text or in PICTURE.")
    ] = False,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="Of raw samples, such as cu8.")] = None,
    sample_rate: Annotated[str | None, typer.Option(metavar="HZ", help="Samples a second.")] = None,
    center: inputs.Center = None,
    start: inputs.Start = None,
    duration: inputs.Duration = None,
    iq: inputs.Iq = None,
    swap_iq: inputs.SwapIq = False,
    channel: inputs.Channel = None,
    decimal: inputs.DecimalMark = None,
) -> None:
    """Describe a recording and list its strongest signals."""
    from kalrx_cli import spectrogram, targets, tuning

    if picture and not plot:
        raise KalrxError("info reads one recording; to draw it in a file, give --plot PICTURE")
    if picture:
        spectrogram.check_picture(picture)
    rate = inputs.hertz("--sample-rate", sample_rate)
    with inputs.open_input(
        file, center, channel, format=format, sample_rate=rate, iq=iq, swap_iq=swap_iq, decimal=decimal
    ) as recording:
        targets.check_outputs([picture] if picture else [], [file, *recording.files])
        first, count = inputs.span(recording, start, duration)
        _describe(recording)
        centre, moves = tuning.centres(recording, first, count)
        if moves:  # Spectra about different centres cannot be averaged.
            count = moves[0][0] - first
        from kalrx.io.survey import survey

        try:
            found = survey(recording, first, count or max(round(_PIPE_SECONDS * recording.sample_rate), 4096))
        finally:
            for warning in recording.warnings:
                _row("warning", warning)
    _list_signals(found, centre, recording.format[0] == "c")
    if picture:
        spectrogram.draw(found, centre, recording.name, picture)
    elif plot:
        print("", *spectrogram.as_text(found, centre), sep="\n")


def _row(label: str, value: str, reason: str | None = None) -> None:
    print(printable(f"{label:13}{value}" + (f"  ({reason})" if reason else "")))


def _describe(recording: "Recording") -> None:
    reasons, rate, centre = recording.reasons, recording.sample_rate, recording.frequency
    _row("file", recording.name, recording.container)
    _row("format", recording.format, reasons.get("format"))
    several = f", {recording.channels} channels" if recording.channels > 1 else ""
    _row("signal", ("IQ" if recording.format[0] == "c" else "real") + several, reasons.get("signal"))
    _row("sample rate", f"{rate:.10g} S/s", reasons.get("sample_rate"))
    known = recording.length is not None
    _row("length", f"{recording.duration:.6g} s, {recording.length} samples" if known else "not known")
    if centre is None:
        _row("centre", "not known", "--center states it")
    else:
        _row("centre", f"{centre:.12g} Hz", reasons.get("frequency"))
    for sample, frequency in recording.retunes[:_SIGNALS]:
        _row("", f"{frequency:.12g} Hz from {sample / rate:g} s on")
    if len(recording.retunes) > _SIGNALS:
        _row("", f"and {len(recording.retunes) - _SIGNALS} more moves")


def _list_signals(found: "Survey", centre: float | None, is_iq: bool) -> None:
    from kalrx.io.survey import passband, strongest

    if band := passband(found):
        edges = f"{band.low:z.5g} to {band.high:z.5g} Hz, {band.height:.0f} dB over the rest"
        _row("passband", edges, "steady, with steep sides: taken for filtered noise")
    signals, step = strongest(found, _SIGNALS), found.offsets[1] - found.offsets[0]
    when = f"from {found.start:.6g} to {found.end:.6g} s"
    if not signals:
        print(f"\nNo signal stands above the noise {when}.")
        return
    digits = 0 if step > 20 else 1 if step > 2 else 3
    print(f"\nStrongest signals {when}, in Hz and dB:")
    dial = "" if centre is None else f"{'--frequency':>16}"
    print(f"{dial}{'--carrier':>14}{'width':>11}{'level':>8}{'over floor':>12}")
    for each in signals:
        dial = "" if centre is None else f"{centre + each.offset:16.{digits}f}"
        note = "  may be the radio's DC spike" if is_iq else "  a constant offset"
        at_zero = abs(each.offset) < (0.1 if is_iq else 1.5) * step and each.width < 12 * step
        print(
            f"{dial}{each.offset:z14.{digits}f}{each.width:11.{digits}f}{each.level:z8.1f}{each.height:12.1f}"
            + (note if at_zero else "")
        )
