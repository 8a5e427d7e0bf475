"""SigMF recordings: a pair of files, or an archive of one."""

import gzip
import json
import lzma
import math
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import accumulate, islice, pairwise
from pathlib import Path, PurePosixPath
from typing import Any, NoReturn, cast

from kalrx.errors import ConfigError
from kalrx.io import limits, moments, spelling, text
from kalrx.io.samples import component_type
from kalrx.io.source import Facts, Packed, RecordingError
from kalrx.io.streams import File, Pieces, read_at, size_of
from kalrx.validation import shorten

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
_CAPTURE_RATE = "sdrangel:sample_rate"
_Span = tuple[dict[str, Any], tuple[int, int]]
"""A capture, and the bytes at which it starts and stops."""
_ARCHIVE_FAULTS = (
    *(tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, OverflowError, RuntimeError, ValueError, IndexError),
)


def metadata_for(path: Path) -> Path | None:
    """The metadata file of the recording that `path` names by either file or by their stem."""
    if path.name.lower().endswith(META):
        return path
    stem = path.name.removesuffix(DATA)
    if stem == path.name and path.is_file():
        return None
    stem = stem if stem != path.name else stem.removesuffix(".sigmf-").removesuffix(".sigmf").rstrip(".")
    meta = path.parent / (stem + META)
    return meta if meta.is_file() else None


def open_pair(meta: Path, stack: ExitStack, stated_rate: float | None) -> Packed:
    files = [meta]

    def open_data(name: str) -> File:
        files.append(meta.parent / name)
        if not files[-1].is_file():
            raise RecordingError(f"its samples should be beside it in {name!r}, which is missing")
        return stack.enter_context(files[-1].open("rb"))

    with meta.open("rb") as file:
        source = _open(file, meta.name, open_data, stated_rate)
    source.facts.files = files
    return source


def open_archive(file: File, stack: ExitStack, stated_rate: float | None) -> Packed:
    """Members are read where they lie; nothing is unpacked."""
    magic = read_at(file, 0, 6)
    file.seek(0)
    compressed = magic.startswith((b"PK\3\4", b"\x1f\x8b", b"\xfd7zXZ\0"))
    members: dict[str, Any]
    extract: Callable[..., Any]
    with _archive_faults():
        if magic[:4] == b"PK\3\4":
            zipped = stack.enter_context(zipfile.ZipFile(file))
            members, extract = {each.filename: each for each in zipped.infolist()}, zipped.open
        else:
            if compressed:
                file = cast(File, stack.enter_context((gzip.open if magic[0] == 0x1F else lzma.open)(file)))
            tar = stack.enter_context(tarfile.open(fileobj=cast(File, _Guarded(file)), mode="r:"))  # noqa: SIM115
            listed = list(islice(tar, limits.MAX_HEADER_CHUNKS + 1))
            if len(listed) > limits.MAX_HEADER_CHUNKS:
                raise RecordingError(f"is an archive of more than {limits.MAX_HEADER_CHUNKS} files")
            members, extract = {each.name: each for each in listed if each.isfile()}, tar.extractfile
    paths = {PurePosixPath(name): member for name, member in members.items()}
    # macOS adds a "._" file beside each member.
    metas = [path for path in paths if path.name.endswith(META) and not path.name.startswith("._")]
    if len(metas) != 1:
        raise RecordingError(f"holds {len(metas)} SigMF recordings, not one; unpack it and name one of them")

    def open_member(name: str) -> File:
        if metas[0].parent / name not in paths:
            raise RecordingError(f"its samples should be in the member {name!r}, which is missing")
        with _archive_faults():
            member = cast(File, extract(paths[metas[0].parent / name]))
            return cast(File, _Guarded(stack.enter_context(member)))

    source = _open(open_member(metas[0].name), metas[0].name, open_member, stated_rate)
    source.hops = not compressed
    return source


def refuse_collection(file: File) -> NoReturn:
    """A collection holds no samples, only the names of recordings."""
    try:
        listed = json.loads(text.decode(read_at(file, 0, limits.MAX_CONFIG_BYTES)))["collection"][
            "core:streams"
        ]
        names = [(each["name"] if isinstance(each, dict) else each[0]) + META for each in listed]
    except (ValueError, LookupError, TypeError, RecursionError):
        names = []
    choice = ", ".join(f"{name!r:.120}" for name in names[:8]) or f"their {META} files"
    raise RecordingError(f"is a SigMF collection, which only lists recordings; name one of them: {choice}")


@contextmanager
def _archive_faults() -> Iterator[None]:
    try:
        yield
    except RecordingError:
        raise
    except _ARCHIVE_FAULTS as error:
        raise RecordingError(f"is a damaged archive: {str(error)[:100]}") from None


class _Guarded:
    """A file in or of an archive, whose headers may state any size."""

    def __init__(self, file: File) -> None:
        self._file = file
        self.tell = file.tell
        self.seekable = file.seekable

    def read(self, count: int) -> bytes:
        if not 0 <= count <= limits.MAX_METADATA_BYTES + 1:
            raise RecordingError(f"is a damaged archive: one of its headers asks for {count} bytes")
        with _archive_faults():
            return self._file.read(count)

    def seek(self, offset: int, whence: int = 0) -> int:
        with _archive_faults():
            return self._file.seek(offset, whence)


def _open(meta: File, name: str, open_data: Callable[[str], File], stated_rate: float | None) -> Packed:
    top, captures = _parse(meta.read(limits.MAX_METADATA_BYTES + 1))
    try:
        format = spelling.datatype(str(top.get("core:datatype")))
    except ConfigError:
        raise RecordingError(
            f"core:datatype {shorten(top.get('core:datatype'))} is not one of SigMF's"
        ) from None
    paired = format[0] == "c"
    columns = _count(top, "core:num_channels", 1) * (2 if paired else 1)
    facts = Facts("SigMF", format[1:], columns, "iq" if paired else "real")
    facts.reasons["format"] = "core:datatype"
    if rate := _number(top, "core:sample_rate"):
        facts.learn("sample_rate", rate, "core:sample_rate")
    dataset = top.get("core:dataset", name[: -len(META)] + DATA)
    if not isinstance(dataset, str) or not 0 < len(dataset.encode(errors="replace")) < 256:
        raise RecordingError(f"core:dataset should be a file's name, not {shorten(dataset)}")
    if "core:dataset" in top and (set(dataset) & set("/\\:") or not dataset.isprintable()):
        raise RecordingError(f"core:dataset should name a file in the same folder, not {shorten(dataset)}")
    file = open_data(dataset)
    end = size_of(file) - _count(top, "core:trailing_bytes")
    starts = [_count(capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise RecordingError("its captures are not in the order of their core:sample_start")
    # The parts of a split recording may count from the start of the whole.
    if starts and starts[0] >= (offset := _count(top, "core:offset")):
        starts = [start - offset for start in starts]
    row = columns * component_type(format).itemsize
    pieces = Pieces(file)
    if captures and all(_number(capture, _CAPTURE_RATE) for capture in captures):
        # SDRangel's first capture is at the start of the file, but may count on from its last recording.
        bounds = pairwise([*((start - starts[0]) * row for start in starts), end])
        spans = _at_one_rate(facts, list(zip(captures, bounds, strict=True)), stated_rate)
        captures = [capture for capture, _ in spans]
        starts = [0, *accumulate((stop - start) // row for _, (start, stop) in spans[:-1])]
        for _, (start, stop) in spans:
            pieces.add(start, min(stop, end) - start)
    else:
        at = done = 0
        for start, capture in zip(starts, captures, strict=True):
            if header := _count(capture, "core:header_bytes"):
                pieces.add(at, min((start - done) * row, end - at))
                at, done = at + (start - done) * row + header, start
        pieces.add(at, end - at)
    _read_captures(facts, starts, captures)
    # SDRangel's 24-bit values lie at the low end of 32-bit words.
    narrow = format.startswith("ci32") and _number(top, "sdrangel:rx_bits") == 24
    if narrow:
        facts.reasons["format"] += ", of which sdrangel:rx_bits says that 24 bits are used"
    source = Packed(pieces, facts, gain=256 if narrow else 1)
    if starts and starts[-1] > (source.length or 0):
        facts.warn(f"is cut short: a capture starts at sample {starts[-1]}, but there are {source.length}")
    return source


def _at_one_rate(facts: Facts, spans: list[_Span], stated: float | None) -> list[_Span]:
    """The captures at the stated rate, or else at the first one's. SDRangel's global rate may be stale."""
    rates = [float(capture[_CAPTURE_RATE]) for capture, _ in spans]
    chosen = stated if stated is not None and stated in rates else rates[0]
    facts.learn("sample_rate", chosen, _CAPTURE_RATE)
    if others := sorted(set(rates) - {chosen}):
        facts.warn(
            f"its sample rate changes, so only its captures at {chosen:.10g} S/s are read; "
            f"--sample-rate chooses those at {' or '.join(f'{rate:.10g}' for rate in others[:8])}"
        )
    return [span for span, rate in zip(spans, rates, strict=True) if rate == chosen]


def _parse(data: bytes) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    if len(data) > limits.MAX_METADATA_BYTES:
        raise RecordingError(f"its metadata is larger than {limits.MAX_METADATA_BYTES >> 20} MiB")
    try:
        meta = json.loads(text.decode(data))
    except (ValueError, RecursionError) as error:
        raise RecordingError(f"its metadata is not JSON: {text.json_fault(error)}") from None
    if not isinstance(meta, dict) or not isinstance(meta.get("global"), dict):
        raise RecordingError("its metadata has no 'global' object")
    captures = meta.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(each, dict) for each in captures):
        raise RecordingError("'captures' in its metadata should be a list of objects")
    return meta["global"], captures


def _read_captures(facts: Facts, starts: list[int], captures: list[dict[str, Any]]) -> None:
    current, leads = None, list[int]()
    if captures and not starts[0]:
        facts.time = moments.from_iso(captures[0].get("core:datetime"))
    for start, capture in zip(starts, captures, strict=True):
        frequency = _number(capture, "core:frequency")
        if frequency is not None and frequency != current:
            if current is None:
                facts.learn("frequency", frequency, "core:frequency")
            else:
                facts.retunes.append((start, frequency))
            current = frequency
        if "core:global_index" in capture or not leads:
            leads.append(_count(capture, "core:global_index", start) - start)
    if leads and leads[-1] > leads[0]:
        facts.warn(f"{leads[-1] - leads[0]} samples were lost between its captures; the rest are joined")


def _number(fields: dict[str, Any], key: str) -> float | None:
    value = fields.get(key)
    if value is None:
        return None
    try:
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise RecordingError(f"{key} should be a number, not {shorten(value)}")


def _count(fields: dict[str, Any], key: str, default: int = 0) -> int:
    value = _number(fields, key)
    if value is None:
        return default
    if not (0 <= value < 2**63 and value.is_integer()):
        raise RecordingError(f"{key} should be a whole number from 0 up, not {shorten(fields[key])}")
    return fields[key] if isinstance(fields[key], int) else int(value)
