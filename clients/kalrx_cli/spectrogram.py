"""Draws a survey of a recording, with time running down as in a waterfall."""

import io
import shutil
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from kalrx.errors import KalrxError
from kalrx.io.destination import Destination
from kalrx_cli.terminal import printable

if TYPE_CHECKING:
    from kalrx.io.survey import Survey

_SHADES = " .:-=+*#%@"
_TEXT_ROWS = 24
_PIXELS = 1024


def _decibels(found: "Survey", rows: int, columns: int) -> tuple[NDArray[np.float64], float, float]:
    """The picture, and the levels that are its darkest and brightest. A narrow line stays visible."""
    starts = [
        np.unique(np.arange(most) * size // most)
        for most, size in zip((rows, columns), found.power.shape, strict=True)
    ]
    power = np.add.reduceat(found.power, starts[0]) / np.diff(starts[0], append=len(found.power))[:, None]
    levels = 10 * np.log10(np.maximum.reduceat(power, starts[1], axis=1))
    low = max(float(np.percentile(levels, 20)), levels.max() - 90)
    return levels, low, max(float(levels.max()), low + 20)


def as_text(found: "Survey", centre: float | None) -> list[str]:
    levels, low, high = _decibels(found, _TEXT_ROWS, max(shutil.get_terminal_size().columns - 13, 40))
    shades = ((levels - low) / (high - low) * len(_SHADES)).astype(int).clip(0, len(_SHADES) - 1)
    times = np.linspace(found.start, found.end, len(shades), endpoint=False)
    lines = [
        f"{time:8.4g} s |{''.join(_SHADES[at] for at in row)}"
        for time, row in zip(times, shades, strict=True)
    ]
    left, right = (f"{(centre or 0) + found.offsets[at]:.10g} Hz" for at in (0, -1))
    return [*lines, " " * 12 + left + " " + right.rjust(shades.shape[1] - len(left) - 1)]


def check_picture(name: str) -> None:
    if Path(name).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise KalrxError(f"{name}: a picture's name should end in .png, .svg or .pdf")
    if not find_spec("matplotlib"):
        raise KalrxError("a picture needs matplotlib: pip install matplotlib, or give --plot alone for text")


def draw(found: "Survey", centre: float | None, title: str, name: str) -> None:
    from matplotlib.figure import Figure

    levels, low, high = _decibels(found, _PIXELS, _PIXELS)
    edges = (centre or 0) + found.offsets[[0, -1]]
    scale, unit = next(
        each for each in [(1e6, "MHz"), (1e3, "kHz"), (0, "Hz")] if abs(edges).max() >= 2 * each[0]
    )
    left, right = edges / (scale or 1)
    figure = Figure((13, 7), 100, layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(
        levels, aspect="auto", vmin=low, vmax=high, extent=(left, right, found.end, found.start)
    )
    axes.set(xlabel=f"{'carrier' if centre is None else 'frequency'}, {unit}", ylabel="time, s")
    axes.set_title(printable(Path(title).name), parse_math=False)
    axes.ticklabel_format(useOffset=False)
    figure.colorbar(image, label="dB against full scale, per bin")
    picture = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # The font may lack a letter of the title.
        figure.savefig(picture, format=Path(name).suffix[1:].lower())
    destination = Destination(name)
    try:
        destination.write(picture.getvalue())
        destination.keep()
    finally:
        destination.discard()
