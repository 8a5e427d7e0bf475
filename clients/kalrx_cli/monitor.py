"""`kalrx monitor`: its flags."""

import re
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kalrx.errors import ConfigError
from kalrx_cli import inputs
from kalrx_cli.terminal import announce_compile, say

if TYPE_CHECKING:
    from kalrx.radio import Tuning

_BYTES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


def _flag(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


Text = str | None


def monitor(
    output: Annotated[Path, _flag("Output", "DIR", "The folder for clips and log.", "-o", "--output")],
    file: Annotated[
        Text, typer.Argument(metavar="[IN]", help="WAV, SigMF, raw IQ, .npy, FLAC, CSV, or - for a pipe.")
    ] = None,
    longest: Annotated[Text, _flag("Output", "TIME", "The longest clip; 60 s unless given.")] = None,
    max_age: Annotated[Text, _flag("Output", "TIME", "Delete clips older than this, such as 7d.")] = None,
    max_size: Annotated[
        Text, _flag("Output", "BYTES", "Delete the oldest clips past this, such as 2G.")
    ] = None,
    mode: Annotated[Text, _flag("Stations", "NAME", "am, fm, usb, lsb or cw for all.", "--mode")] = None,
    preset: Annotated[
        Text, _flag("Stations", "NAME", "A preset for all, such as airband.", "--preset")
    ] = None,
    grid: Annotated[Text, _flag("Stations", "HZ", "The channels' spacing, such as 12.5k.", "--grid")] = None,
    names: Annotated[Text, _flag("Stations", "FILE", "Lines of 'frequency, name'.", "--names")] = None,
    only_named: Annotated[bool, _flag("Stations", None, "Leave out all the others.", "--only-named")] = False,
    exclude: Annotated[
        list[str] | None, _flag("Stations", "HZ[..HZ]", "Leave this out. Repeat for several.", "--exclude")
    ] = None,
    quiet: Annotated[bool, typer.Option("-q", "--quiet", help="Show only warnings and errors.")] = False,
    sample_rate: Annotated[Text, _flag("Input", "HZ", "Samples a second.", "--sample-rate")] = None,
    format: Annotated[Text, _flag("Input", "NAME", "Of raw samples, such as cu8.", "--format")] = None,
    time: Annotated[Text, _flag("Input", "UTC", "Of the first sample: ISO 8601, or 'now'.", "--time")] = None,
    device: Annotated[Text, _flag("Input", "DEVICE", "A radio, such as rtlsdr, in place of IN.")] = None,
    gain: Annotated[float | None, _flag("Input", "DB", "Its gain; automatic if omitted.")] = None,
    ppm: Annotated[float | None, _flag("Input", "N", "By how much its clock is fast.")] = None,
    antenna: Annotated[Text, _flag("Input", "NAME", "Its antenna port.")] = None,
    center: inputs.Center = None,
    start: inputs.Start = None,
    duration: inputs.Duration = None,
    iq: inputs.Iq = None,
    swap_iq: inputs.SwapIq = False,
    channel: inputs.Channel = None,
    decimal: inputs.DecimalMark = None,
) -> None:
    """Find every transmission on a band, and give each a clip and a line in a log.

    For example: kalrx monitor band.wav -o heard/
    """
    from kalrx.io import spelling
    from kalrx.monitor import Watch
    from kalrx_cli.channel_list import read_channels

    keys: dict[str, Any] = spelling.mode(mode) if mode else {}
    if keys.get("preset") == "cw":
        keys = {"mode": "cw"}
    keys |= {"preset": preset} if preset else {}
    keys |= {"longest": spelling.number("--longest", longest, "s")} if longest else {}
    keys |= {"grid": inputs.hertz("--grid", grid), "names": read_channels(names) if names else {}}
    if only_named and not keys["names"]:
        raise ConfigError("--only-named: needs a list of channels from --names")
    watch = Watch.parse(keys | {"only_named": only_named, "exclude": [*map(_range, exclude or [])]})
    age, size, rate = (
        _positive("--max-age", max_age),
        _size(max_size),
        inputs.hertz("--sample-rate", sample_rate),
    )
    if (file is None) == (device is None):
        raise ConfigError("give one input: a file, - for a pipe, or --device")
    if device:
        flags = {"format": format, "time": time, "start": start, "iq": iq, "swap-iq": swap_iq or None}
        _refuse(flags | {"channel": channel, "decimal": decimal}, "is for a file or a pipe, not --device")
    else:
        _refuse({"gain": gain, "ppm": ppm, "antenna": antenna}, "is for --device")
    began = _time(time)

    from kalrx.monitor import Log, warm_up
    from kalrx.radio import Radio
    from kalrx_cli import monitor_inputs, monitoring

    with ExitStack() as stack:
        band: monitor_inputs.Band
        if not quiet:
            announce_compile()
        if file is not None:
            options: dict[str, Any] = {"iq": iq, "swap_iq": swap_iq, "decimal": decimal, "format": format}
            recording = inputs.open_input(file, center, channel, sample_rate=rate, **options)
            stack.enter_context(recording)
            band = monitor_inputs.Recorded(recording, *inputs.span(recording, start, duration), began)
        else:
            tuning, seconds = _tuning(center, gain, ppm, antenna), _positive("--duration", duration)
            warm_up()  # A radio does not wait.
            radio = stack.enter_context(Radio(str(device), rate, tuning))
            if radio.doubt:
                say(f"warning: {radio.doubt}")
            band = monitor_inputs.Tuned(radio, tuning.frequency, seconds)
        finder = monitoring.prepare(band, watch)
        monitoring.run(band, finder, stack.enter_context(Log(output, age, size)), quiet)


def _refuse(flags: dict[str, Any], why: str) -> None:
    for name, value in flags.items():
        if value is not None:
            raise ConfigError(f"--{name}: {why}")


def _tuning(center: Text, gain: float | None, ppm: float | None, antenna: Text) -> "Tuning":
    from kalrx.radio import Tuning

    frequency = inputs.hertz("--center", center)
    if frequency is None or not 0 <= frequency <= 1e12:
        raise ConfigError("--center: a radio needs the frequency to tune to, such as 119M")
    if not (abs(gain or 0) <= 200 and abs(ppm or 0) <= 1000):
        raise ConfigError("--gain should be within ±200 dB, and --ppm within ±1000")
    return Tuning(frequency, gain, ppm, antenna)


def _positive(flag: str, text: Text) -> float | None:
    """A time, which may be in days."""
    from kalrx.io import spelling

    if text is None:
        return None
    seconds = spelling.number(flag, text.removesuffix("d"), "s") * (86_400 if text.endswith("d") else 1)
    if seconds <= 0:
        raise ConfigError(f"{flag}: should be above 0")
    return seconds


def _range(text: str) -> Any:
    low, dots, high = text.partition("..")
    return (
        [inputs.hertz("--exclude", each) for each in (low, high)] if dots else inputs.hertz("--exclude", low)
    )


def _size(text: Text) -> float | None:
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([kmgt]?)b?", text.lower())
    if not found or not float(found[1]):
        raise ConfigError("--max-size: should be a number of bytes above 0, such as 500M or 2G")
    return float(found[1]) * _BYTES[found[2]]


def _time(text: Text) -> datetime | None:
    from kalrx.io import moments

    time = datetime.now(UTC) if text == "now" else moments.from_iso(text)
    if text is not None and not time:
        raise ConfigError("--time: should be like 2024-05-01T12:00:00Z, or 'now'")
    return time
