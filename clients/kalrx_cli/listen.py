"""`kalrx listen`: a receiver on a server, to a file or a pipe."""

from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from kalrx.errors import KalrxError
from kalrx_cli import inputs, remote
from kalrx_cli.agc import AGC_SPEED_HELP, AgcSpeed
from kalrx_cli.config_flags import config_flags
from kalrx_cli.interrupts import Interrupts
from kalrx_cli.terminal import say

if TYPE_CHECKING:
    from kalrx_client import Gap

_ARRAYS = {"wav": ["audio"], "s16": ["audio"], "f32": ["estimate"], "npz": ["estimate", "innovation"]}
_CAUSES = {"slow": "the output was too slow", "stream": "the stream lost samples", "reconnect": "reconnected"}


def listen(
    context: typer.Context,
    stream: remote.Stream,
    receiver: Annotated[
        str | None, typer.Argument(metavar="[RECEIVER]", help="A shared receiver. Omit it to tune your own.")
    ] = None,
    output: Annotated[
        str, typer.Option("-o", "--output", metavar="OUT", help=".wav, .npz, or - for a pipe.")
    ] = "-",
    output_type: Annotated[
        str | None, typer.Option(metavar="TYPE", help="wav, npz, s16 (bare audio) or f32 (bare estimates).")
    ] = None,
    frequency: Annotated[
        str | None, typer.Option("-f", "--frequency", metavar="HZ", help="The station on the dial.")
    ] = None,
    duration: Annotated[str | None, typer.Option(metavar="TIME", help="Stop after so much signal.")] = None,
    agc: Annotated[bool, typer.Option("--agc/--no-agc", help="Keep audio at a steady level.")] = True,
    agc_speed: Annotated[AgcSpeed, typer.Option(help=AGC_SPEED_HELP)] = AgcSpeed.medium,
    squelch: Annotated[
        bool, typer.Option("--squelch/--no-squelch", help="Mute audio with no signal.")
    ] = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
) -> None:
    """Listen to a receiver on a server, until Ctrl-C.

    For example: kalrx listen hf --mode lsb --frequency 7.074M | aplay
    """
    from kalrx.io import spelling
    from kalrx_cli import targets
    from kalrx_cli.capture import Capture
    from kalrx_client import Client

    keys = config_flags(context) | (
        {"frequency": inputs.hertz("--frequency", frequency)} if frequency else {}
    )
    if bool(keys) == (receiver is not None):
        raise KalrxError("either name a shared receiver, or tune one of your own with --mode and the like")
    seconds = None if duration is None else spelling.number("--duration", duration, "s")
    if seconds is not None and seconds <= 0:
        raise KalrxError("--duration: should be above 0")
    targets.check_outputs([output], [])
    kind, client = targets.type_of(output, output_type), Client(url, token)
    # An older server knows only true and false.
    setting = agc if agc_speed is AgcSpeed.medium else agc and agc_speed.value
    with ExitStack() as stack:
        frames = stack.enter_context(
            client.tune(stream, keys, arrays=_ARRAYS[kind], agc=setting, squelch=squelch)
            if receiver is None
            else client.listen(stream, receiver, arrays=_ARRAYS[kind], agc=setting, squelch=squelch)
        )
        interrupts = stack.enter_context(Interrupts())
        capture = Capture(output, kind, seconds, stack)
        interrupts.patient = True
        try:
            for frame in interrupts.until_signal(frames):
                if frame.gap:
                    say(_describe(frame.gap))
                if not capture.write(frame):
                    break
        finally:
            capture.keep()
        if not capture.count:
            raise KalrxError("no samples came, so nothing was written")


def _describe(gap: "Gap") -> str:
    length = "unknown length" if gap.seconds is None else f"{gap.seconds:.3g} s"
    return f"gap of {length}: {_CAUSES[gap.cause]}"
