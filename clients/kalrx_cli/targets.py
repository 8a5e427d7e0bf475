"""Names the output of each station, and refuses a name that would destroy something."""

import os
import re
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from kalrx.errors import KalrxError
from kalrx_cli.tuning import Station

_TYPES = {"wav": "wav", "npz": "npz", "s16": "s16", "pcm": "s16", "raw": "s16", "f32": "f32"}


def name_outputs(stations: list[Station], given: list[str]) -> list[str]:
    """One name for each station, with {n}, {frequency}, {carrier} and {mode} filled in."""
    if len(given) not in (0, 1, len(stations)):
        raise KalrxError(f"-o is given {len(given)} times for {len(stations)} receivers")
    patterns = given * len(stations) if len(given) == 1 else given or [each.output or "" for each in stations]
    if not all(patterns):
        raise KalrxError("give -o: a .wav file to listen to, a .npz file of estimates, or - for a pipe")
    return [_fill(*each, n) for n, each in enumerate(zip(patterns, stations, strict=True), 1)]


def _fill(pattern: str, station: Station, n: int) -> str:
    if "\0" in pattern or re.search("[\ud800-\udc7f\udd00-\udfff]", pattern):
        raise KalrxError(f"output: {pattern!r:.40} cannot be a file's name")
    config = station.config
    frequency = config.carrier if station.frequency is None else station.frequency
    fields = {
        "n": n,
        "frequency": f"{frequency:.12g}",
        "carrier": f"{config.carrier:.12g}",
        "mode": config.mode,
    }
    return re.sub(r"\{(\w+)\}", lambda found: str(fields.get(found[1], found[0])), pattern)


def type_of(name: str, stated: str | None) -> str:
    """wav, npz, s16 or f32."""
    if stated is not None:
        if stated.lower() not in _TYPES:
            raise KalrxError(f"--output-type: should be wav, npz, s16 or f32, not {stated!r:.40}")
        return _TYPES[stated.lower()]
    suffix = Path(name).suffix[1:].lower()
    if suffix in _TYPES:
        return _TYPES[suffix]
    if name == "-" or name == "/dev/stdout" or (os.path.exists(name) and not os.path.isfile(name)):
        return "wav"
    raise KalrxError(f"{name}: the name should end in .wav, .npz, .s16 or .f32; or give --output-type")


def check_outputs(names: list[str], inputs: Iterable[str | Path]) -> None:
    """No output may be an input or another output, by any name or link."""
    if "-" in names and (sys.stdout is None or sys.stdout.isatty()):
        raise KalrxError("standard output is not a pipe; pipe it to a player such as aplay, or name a file")
    read = {_identity(each, 0) for each in inputs}
    written = set()
    for name in names:
        identity = _identity(name, 1)
        if identity in read:
            raise KalrxError(
                f"{'standard output' if name == '-' else name}: is also an input; choose another output"
            )
        if identity in written and name != os.devnull:
            raise KalrxError(
                f"{name}: several receivers would write to it; "
                "give -o once for each, or a pattern such as -o 'out_{frequency}.wav' or -o 'out_{n}.wav'"
            )
        written.add(identity)


def _identity(name: str | Path, descriptor: int) -> object:
    with suppress(OSError):
        status = os.stat(descriptor if name == "-" else name)
        if stat.S_ISREG(status.st_mode) and status.st_ino:
            return status.st_dev, status.st_ino
    return descriptor if name == "-" else os.path.normcase(os.path.realpath(name))
