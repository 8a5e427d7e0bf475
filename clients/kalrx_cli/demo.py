"""`kalrx demo`: the receiver at work, with no files or hardware."""

from pathlib import Path
from typing import Annotated

import typer

from kalrx_cli.terminal import announce_compile


def demo(
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the WAV files.")] = Path(
        "kalrx-demo"
    ),
    seconds: Annotated[int, typer.Option(min=2, max=60, help="How long each signal lasts.")] = 8,
) -> None:
    """Receive weak simulated signals in every mode beside a conventional receiver, and monitor a band."""
    output.mkdir(parents=True, exist_ok=True)
    announce_compile()
    from kalrx_cli import demonstration
    from kalrx_client import Client
    from kalrx_server import running

    with running() as url:
        print(f"A server is running at {url}.\n")
        client = Client(url)
        print("Model stated: a Gaussian message. Mean-square error, in dB against the message's power.")
        print(f"{'mode':10}{'conventional':>14}{'kalrx':>9}{'bound':>9}")
        for mode in demonstration.MODES:
            plain, ours, bound = demonstration.stated(client, mode, seconds)
            print(f"{mode:10}{plain:14.2f}{ours:9.2f}{bound:9.2f}", flush=True)
        print("Conventional: an ideal filter of the best width. Bound: from the Riccati equation.")
        print("\nModel unknown: a tune, mistuned. Signal to distortion, in dB.")
        print(f"{'mode':10}{'conventional':>14}{'kalrx':>9}")
        for mode in demonstration.MODES:
            plain, ours = demonstration.blind(client, mode, seconds, output)
            print(f"{mode:10}{plain:14.1f}{ours:9.1f}", flush=True)
    print(f"\nListen to {output / 'am-before.wav'}, then {output / 'am-after.wav'}, and so on for each mode.")
    print("\nTold nothing: a simulated band, with a spur and a spike at 0 Hz, as kalrx monitor hears it.")
    print(demonstration.monitored(output / "heard"))
