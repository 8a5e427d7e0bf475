"""Finds out what kind of recording a file or pipe is, and opens it."""

import io
import os
import stat
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from kalrx import limits
from kalrx.errors import ConfigError
from kalrx.io import foreign, moments, npy, raw, riff, sigmf, sound, spelling, table, text, wav
from kalrx.io.names import Named, read_name
from kalrx.io.recording import Recording, naming
from kalrx.io.samples import component_type
from kalrx.io.source import BLOCK_BYTES, Facts, Packed, RecordingError, Source
from kalrx.io.streams import File, Pieces, Pipe, read_at, size_of

_TABLES = ".csv", ".tsv", ".txt"
_PACKED = ".gz", ".xz", ".bz2", ".zst", ".zip", ".7z", ".npz", ".xlsx", ".xls", ".ods"
_HEAD = 4096
_MOST_WRAPS = 5
"""Up to 25.7 GHz."""


def open_recording(
    file: str | os.PathLike[str] | File,
    *,
    format: str | None = None,
    sample_rate: float | None = None,
    frequency: float | None = None,
    iq: bool | None = None,
    channel: int | str | None = None,
    swap_iq: bool = False,
    decimal: Literal[".", ","] | None = None,
) -> Recording:
    """Open a path, "-" for standard input, or a binary file object, which is left open.

    `format` is that of raw samples. `sample_rate` and `frequency` (the centre) override the file's own.
    `iq` says whether channels pair up as I and Q. `channel` is a number from 1, a CSV column's name, or
    "all" for [samples, channels] arrays. `decimal` is the decimal mark of a CSV file.

    Raises RecordingError where the file is damaged or ambiguous, and OSError where it cannot be read.
    """
    format = format and spelling.datatype(format)
    if decimal not in (None, ".", ","):
        raise ConfigError("decimal: should be '.' or ','")
    path = Path(file) if isinstance(file, str | os.PathLike) and file != "-" else None
    name = str(path) if path else "standard input" if file == "-" else "the stream"
    named = read_name(path.name) if path else Named()
    with ExitStack() as stack, naming(name):
        if path and (meta := sigmf.metadata_for(path)):
            source: Source = sigmf.open_pair(meta, stack, sample_rate)
        else:
            if path:
                stream: File = stack.enter_context(path.open("rb"))
            elif isinstance(file, str | os.PathLike):
                stream = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer)
            else:
                stream = file
            opener = _Opener(stack, path, named, format, sample_rate, iq, decimal)
            source = opener.file(stream) if _is_file(stream) else opener.pipe(Pipe(stream))
            source.facts.files = [path] if path else []
        if source.length == 0:
            raise RecordingError("; ".join(["holds no samples", *source.facts.warnings[:1]]))
        if format and source.facts.container != "raw":
            _restate_format(source, format)
        if named.is_audio and source.facts.pairing == "stereo":
            source.facts.pairing = "audio"
        rate = _sample_rate(source.facts, named, sample_rate)
        recording = Recording(name, source, stack, iq, channel, swap_iq)
        recording.sample_rate = rate
        recording.frequency = _frequency(source.facts, named, frequency, recording.format[0] == "c")
        recording.time = recording.time or moments.from_name(path.name if path else "")
        recording._stack = stack.pop_all()
        return recording


def _is_file(stream: File) -> bool:
    try:
        regular = stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except (io.UnsupportedOperation, AttributeError):
        regular = stream.seekable()
    return regular and stream.tell() == 0


@dataclass
class _Opener:
    """The content decides where it can, because names are often wrong."""

    stack: ExitStack
    path: Path | None
    named: Named
    format: str | None
    sample_rate: float | None
    iq: bool | None
    decimal: str | None

    def file(self, file: File) -> Source:
        head, size = read_at(file, 0, _HEAD), size_of(file)
        name = self.path.name.lower() if self.path else ""
        if not head:
            raise RecordingError("is empty")
        if not (self.format or self.named.format):
            foreign.refuse(head)
        if riff.is_wav(head):
            try:
                return wav.open_file(file)
            except wav.Compressed:
                return sound.Sound(file, self.stack)
        if head.startswith(npy.MAGIC):
            return npy.open_npy(file)
        if sound.MAGIC.match(head):
            return sound.Sound(file, self.stack)
        if name.endswith(sigmf.ARCHIVES) or _is_tar(head):
            return sigmf.open_archive(file, self.stack, self.sample_rate)
        if raw.is_sdriq(head) or name.endswith(".sdriq"):
            return raw.open_sdriq(head, Pieces(file, raw.SDRIQ.size, size - raw.SDRIQ.size))
        if raw.is_ziq(head):
            facts, start = raw.describe_ziq(head)
            return Packed(Pieces(file, min(start, size), max(size - start, 0)), facts)
        if name.endswith(sigmf.COLLECTION):
            sigmf.refuse_collection(file)
        if name.endswith(_PACKED):
            raise RecordingError("is compressed or a workbook; unpack it, or save it as CSV, .npy or WAV")
        is_raw = self.format or self.named.format
        if not is_raw and (sound.is_mpeg(head) or name.endswith((".mp2", ".mp3"))):
            return sound.Sound(file, self.stack)
        if (name.endswith(_TABLES) or not is_raw) and text.looks_like_table(head):
            return table.open_table(file, self.stack, self.decimal, self.sample_rate is not None)
        if not is_raw and name.endswith((".wav", ".flac", ".npy", ".ziq", *_TABLES)):
            kind = name.rpartition(".")[2].upper()
            fault = (
                "has no rows of numbers"
                if name.endswith(_TABLES)
                else f"does not begin as a {kind} file does"
            )
            raise RecordingError(f"{fault}; if it is raw samples, give --format")
        if not is_raw and name.endswith(sigmf.DATA):
            raise RecordingError(
                f"its {sigmf.META} file is missing; without it, give --format and --sample-rate"
            )
        return self._raw(head, Pieces(file, 0, size))

    def pipe(self, pipe: Pipe) -> Source:
        # With a stated format, the samples may be live and slow: wait for no more of them than it takes.
        head = pipe.peek(12 if self.format else 512)
        if not head:
            raise RecordingError("is empty")
        if riff.is_wav(head):
            return wav.open_pipe(pipe)
        if raw.is_sdriq(head):
            pipe.skip(raw.SDRIQ.size)
            return raw.open_sdriq(head, pipe)
        if raw.is_ziq(head):
            facts, start = raw.describe_ziq(pipe.peek(raw.ZIQ.size))
            pipe.skip(start)
            return Packed(pipe, facts)
        must_store = False
        if not (self.format or self.named.format):
            foreign.refuse(head)
            is_mpeg = bool(sound.MPEG_SYNC.match(head)) and sound.is_mpeg(pipe.peek(_HEAD))
            must_store = is_mpeg or text.looks_like_table(head)
        if must_store or head.startswith(npy.MAGIC) or sound.MAGIC.match(head) or _is_tar(head):
            copy = self.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            while data := pipe.read(BLOCK_BYTES):
                copy.write(data)
            return self.file(copy)
        return self._raw(head, pipe)

    def _raw(self, head: bytes, data: Pieces | Pipe) -> Source:
        if raw.is_gnu_radio_meta(head):
            raise RecordingError("has GNU Radio's headers among its samples; record with a plain File Sink")
        if format := self.format or self.named.format:
            return raw.open_raw(data, format, "as stated" if self.format else "the file's name", self.iq)
        if self.path or not raw.looks_like_floats(head):
            raise RecordingError(raw.ASK_FOR_FORMAT)
        source = raw.open_raw(data, "cf32_le", "the default", self.iq)
        source.facts.warn("is read as cf32_le, the default; --format states another")
        return source


def _is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ")


def _restate_format(source: Source, format: str) -> None:
    """A header knows better than a config, except that some programs put signed bytes in a WAV file."""
    facts = source.facts
    if format[1:] == facts.component:
        return
    if isinstance(source, Packed) and {format[1:], facts.component} == {"u8", "i8"}:
        source.stored, facts.component, facts.reasons["format"] = (
            component_type(format),
            format[1:],
            "as stated",
        )
    else:
        facts.warn(f"says itself how its samples are stored, so the format {format} is ignored")


def _sample_rate(facts: Facts, named: Named, stated: float | None) -> float:
    if stated is not None:
        if facts.sample_rate and abs(stated / facts.sample_rate - 1) > 1e-3:
            facts.warn(f"is read at {stated:.10g} S/s as stated, though it says {facts.sample_rate:.10g}")
        facts.learn("sample_rate", stated, "as stated")
    elif not facts.sample_rate and named.sample_rate:
        facts.learn("sample_rate", named.sample_rate, "the file's name")
    if facts.sample_rate is None:
        raise RecordingError("nothing says what its sample rate is; give --sample-rate, such as 48k or 2.4M")
    if not limits.MIN_RATE <= facts.sample_rate <= limits.MAX_RATE:
        span = f"from {limits.MIN_RATE:g} to {limits.MAX_RATE:g}"
        raise RecordingError(f"--sample-rate should be {span}, not {facts.sample_rate:g}")
    return facts.sample_rate


def _frequency(facts: Facts, named: Named, stated: float | None, is_iq: bool) -> float | None:
    if stated is not None:
        shift = 0 if facts.frequency is None else stated - facts.frequency
        facts.retunes[:] = [(sample, frequency + shift) for sample, frequency in facts.retunes]
        facts.learn("frequency", stated, "as stated")
    elif not is_iq and facts.container != "SigMF":
        # Demodulated audio is labelled with the station that it came from, which is not at 0 Hz in it.
        facts.reasons.pop("frequency", None)
        return None
    elif named.frequency is not None:
        # `auxi` has 32 bits, which end at 4.29 GHz.
        wrapped = (
            named.frequency >= riff.WRAP and abs(named.frequency % riff.WRAP - (facts.frequency or 0)) < 1e3
        )
        if facts.frequency is None or wrapped:
            facts.learn("frequency", named.frequency, "the file's name")
        elif abs(named.frequency - facts.frequency) >= 1e3:
            facts.warn(
                f"its name says {named.frequency:.12g} Hz, but its metadata's {facts.frequency:.12g} Hz "
                "is taken as the centre; --center states another"
            )
    elif facts.frequency_wraps and facts.frequency:
        _unwrap(facts, facts.frequency)
    return facts.frequency


def _unwrap(facts: Facts, stored: float) -> None:
    """People tune to whole kilohertz, and a centre that has lost its upper bits no longer is one."""
    for centre in (stored + wraps * riff.WRAP for wraps in range(1, _MOST_WRAPS + 1)):
        if centre % 1000 == 0:
            facts.learn("frequency", centre, "the 'auxi' chunk, with the bits that it has no room for")
            facts.warn(
                f"SDRangel's WAV files cannot hold a centre above 4.29 GHz, so its {stored:.12g} Hz is "
                f"taken for {centre:.12g} Hz; --center states another"
            )
