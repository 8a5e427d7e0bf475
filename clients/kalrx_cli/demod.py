"""`kalrx demod`: its flags."""

from typing import Annotated, Any

import typer

from kalrx_cli import inputs
from kalrx_cli.agc import AGC_SPEED_HELP, AgcSpeed
from kalrx_cli.config_flags import config_flags


def _output(*names: str, **details: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Output", **details)


def demod(
    context: typer.Context,
    file: inputs.Input,
    config: Annotated[
        str | None, typer.Option("-c", "--config", metavar="FILE", help="JSON or TOML. Flags win over it.")
    ] = None,
    frequency: Annotated[
        list[str] | None,
        typer.Option("-f", "--frequency", metavar="HZ", help="The station on the dial. Repeat for several."),
    ] = None,
    carrier: Annotated[
        list[str] | None,
        typer.Option("--carrier", metavar="HZ", help="The station within the samples. Repeat for several."),
    ] = None,
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Show only warnings and errors.")] = False,
    output: Annotated[
        list[str] | None,
        _output(
            "-o",
            "--output",
            metavar="OUT",
            help=".wav for audio, .npz for estimates, - for a pipe. "
            "For several stations repeat it, or put {frequency} or {n} in it.",
        ),
    ] = None,
    output_type: Annotated[
        str | None, _output(metavar="TYPE", help="wav, npz, s16 (bare audio) or f32 (bare estimates).")
    ] = None,
    agc: Annotated[bool, _output("--agc/--no-agc", help="Keep audio at a steady level.")] = True,
    agc_speed: Annotated[AgcSpeed, _output(help=AGC_SPEED_HELP)] = AgcSpeed.medium,
    squelch: Annotated[bool, _output("--squelch/--no-squelch", help="Mute audio with no signal.")] = False,
    center: inputs.Center = None,
    start: inputs.Start = None,
    duration: inputs.Duration = None,
    iq: inputs.Iq = None,
    swap_iq: inputs.SwapIq = False,
    channel: inputs.Channel = None,
    decimal: inputs.DecimalMark = None,
) -> None:
    """Demodulate a recording or a pipe.

    For example: kalrx demod SDRSharp_7100000Hz_IQ.wav --mode lsb --frequency 7.074M -o heard.wav
    """
    from kalrx_cli import targets, tuning
    from kalrx_cli.demodulation import Demodulation

    listed = tuning.gather(config, config_flags(context), frequency or [], carrier or [])
    stated = {key: tuning.shared(listed, key) for key in ("format", "sample_rate")}
    if channel is None and any(keys.keys() & {"channels", "sensors"} for keys in listed):
        channel = "all"
    with inputs.open_input(
        file, center, channel, several=True, iq=iq, swap_iq=swap_iq, decimal=decimal, **stated
    ) as recording:
        if channel == "all":
            listed = [tuning.with_channels(keys, recording) for keys in listed]
        first, count = inputs.span(recording, start, duration)
        stations = [tuning.tune(keys, recording, first, count) for keys in listed]
        names = targets.name_outputs(stations, output or [])
        targets.check_outputs(names, [file, *recording.files, *([config] if config else [])])
        outputs = [(name, targets.type_of(name, output_type)) for name in names]
        Demodulation(recording, stations, first, count, quiet).run(outputs, agc and agc_speed.value, squelch)
