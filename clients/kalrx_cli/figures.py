"""Plots for design, fit and detect, and files that appear whole or not at all."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from kalrx.errors import KalrxError

Plot = Annotated[str | None, typer.Option("--plot", metavar="PICTURE", help="Draw in a .png, .svg or .pdf.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")]


def check(name: str | None) -> None:
    if name and Path(name).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise KalrxError(f"{name}: a picture's name should end in .png, .svg or .pdf")
    if name and not find_spec("matplotlib"):
        raise KalrxError("a picture needs matplotlib: pip install matplotlib")


def save(name: str, data: bytes) -> None:
    from kalrx.io.destination import Destination

    destination = Destination(name)
    try:
        destination.write(data)
        destination.keep()
    finally:
        destination.discard()


@contextmanager
def panels(name: str, count: int) -> Iterator[list[Any]]:
    """Axes side by side, which are saved when the block ends."""
    from matplotlib.figure import Figure

    figure = Figure((6 * count, 4.5), 100, layout="constrained")
    axes = list(figure.subplots(1, count, squeeze=False)[0])
    yield axes
    for each in axes:
        each.grid(alpha=0.3)
        each.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format=Path(name).suffix[1:].lower())
    save(name, picture.getvalue())
