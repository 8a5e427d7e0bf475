"""`kalrx feed`: a recording or a pipe becomes a server's stream."""

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kalrx.errors import KalrxError
from kalrx_cli import inputs, remote
from kalrx_cli.interrupts import Interrupts
from kalrx_cli.terminal import say

if TYPE_CHECKING:
    from kalrx.io import Recording

_CHUNK_SECONDS = 0.02


def feed(
    stream: remote.Stream,
    file: inputs.Input,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    loop: Annotated[bool, typer.Option("--loop", help="Play a file again and again.")] = False,
    fast: Annotated[bool, typer.Option("--fast", help="Send a file as fast as the server takes it.")] = False,
    format: Annotated[str | None, typer.Option(metavar="NAME", help="Of raw samples, such as cu8.")] = None,
    sample_rate: Annotated[str | None, typer.Option(metavar="HZ", help="Samples a second.")] = None,
    center: inputs.Center = None,
    iq: inputs.Iq = None,
    swap_iq: inputs.SwapIq = False,
    channel: inputs.Channel = None,
    decimal: inputs.DecimalMark = None,
) -> None:
    """Send a recording or a pipe to a server, creating the stream if need be.

    For example: rtl_sdr -f 7.1M -s 1024k - | kalrx feed hf - --format cu8 --sample-rate 1024k --center 7.1M
    """
    from kalrx_client import Client

    client, rate = Client(url, token), inputs.hertz("--sample-rate", sample_rate)
    existing = client.streams().get(stream, {})
    if "source" in existing:
        raise KalrxError(f"stream {stream!r} has a source of its own; feed another, or delete it first")
    if existing and client.stream_status(stream)["state"] != "waiting":
        raise KalrxError(f"stream {stream!r} already has a producer")
    with inputs.open_input(
        file, center, channel, format=format, sample_rate=rate, iq=iq, swap_iq=swap_iq, decimal=decimal
    ) as recording:
        if loop and recording.length is None:
            raise KalrxError("--loop: a pipe cannot be played again")
        keys = {key: getattr(recording, key) for key in ("sample_rate", "format", "frequency")}
        client.put_stream(stream, existing | {key: value for key, value in keys.items() if value is not None})
        warnings, away = inputs.Warnings(recording), False
        with Interrupts() as interrupts, client.produce(stream, reconnect=not fast) as producer:
            interrupts.patient = True
            for chunk in interrupts.until_signal(_chunks(recording, loop, fast)):
                warnings.tell()
                lost = producer.lost
                producer.send(chunk)
                if away != (producer.lost > lost):
                    away = not away
                    seconds = producer.lost / recording.sample_rate
                    say(
                        "the server is away; reconnecting"
                        if away
                        else f"reconnected; {seconds:.3g} s lost so far"
                    )
        warnings.tell()


def _chunks(recording: "Recording", loop: bool, fast: bool) -> Iterator[Any]:
    """A file goes by the clock. A pipe sets its own pace."""
    if fast or (recording.length is None):
        size, paced = 2**16, False
    else:
        size, paced = min(max(round(recording.sample_rate * _CHUNK_SECONDS), 1), 2**20), True
    due = time.monotonic()
    while True:
        for chunk in recording.chunks(size):
            if paced:
                due += len(chunk) / recording.sample_rate
                time.sleep(max(due - time.monotonic(), 0))
            yield chunk
        if not loop:
            return
        recording.seek(0)
