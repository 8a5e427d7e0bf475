"""WAV and RF64, with the chunks that SDR programs add."""

import re
import struct

from kalrx.io import riff
from kalrx.io.source import Bytes, Facts, Packed, RecordingError
from kalrx.io.streams import File, Pieces, Pipe, read_at

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 1): ("u8", "offset8"),
    (_PCM, 2): ("i16_le", None),
    (_PCM, 3): ("i32_le", "i24"),
    (_PCM, 4): ("i32_le", None),
    (_FLOAT, 4): ("f32_le", None),
    (_FLOAT, 8): ("f64_le", None),
}
_WEEK = 7 * 86_400


class Compressed(RecordingError):
    """The samples need a codec."""


def open_file(file: File) -> Packed:
    warnings: list[str] = []
    headers: dict[bytes, bytes] = {}
    pieces, clock = Pieces(file), _GpsClock()
    for name, offset, size in riff.FileChunks(file, warnings.append):
        if name == b"data":
            pieces.add(offset, size)
        elif name == b"kiwi" and size == 10:
            clock.stamp(pieces.size or 0, read_at(file, offset, size))
        elif name in (b"fmt ", b"auxi"):
            body = read_at(file, offset, min(size, 2**16))
            if name == b"fmt " and headers.get(name, body)[:16] != body[:16]:
                raise RecordingError(f"changes its sample format at byte {offset}")
            headers.setdefault(name, body)
    source = _describe(pieces, headers, warnings)
    facts = source.facts
    if clock.seconds > 0.5 and facts.sample_rate:
        rate = clock.size / clock.seconds / (2 * facts.columns)
        if abs(rate / facts.sample_rate - 1) < 1e-3:
            facts.learn(
                "sample_rate", round(rate, 4), f"KiwiSDR GPS times; the header says {facts.sample_rate:g}"
            )
        if clock.jumps:
            facts.warn(f"its GPS times jump {clock.jumps} times, so samples may be lost; the rest are joined")
    return source


def open_pipe(pipe: Pipe) -> Packed:
    warnings: list[str] = []
    chunks = riff.PipeChunks(pipe, warnings.append)
    return _describe(chunks, chunks.headers, warnings)


def _describe(data: Bytes, headers: dict[bytes, bytes], warnings: list[str]) -> Packed:
    fmt = headers.get(b"fmt ", b"")
    if len(fmt) < 16:
        raise RecordingError(
            "is a WAV file whose header is damaged or cut short: it has no whole 'fmt ' chunk"
        )
    code, columns, rate, _, row, bits = struct.unpack_from("<HHIIHH", fmt)
    if code == _EXTENSIBLE and len(fmt) >= 26:
        code = int.from_bytes(fmt[24:26], "little")
    if code not in (_PCM, _FLOAT):
        raise Compressed(f"is a compressed WAV file (format {code:#x}); convert it to PCM")
    width = (bits + 7) // 8
    # Narrow samples may be stored in wider words, which only the block size shows.
    if columns and row % columns == 0 and width < row // columns <= 4 and width == 3:
        width = row // columns
    if (code, width) not in _COMPONENTS:
        raise RecordingError(f"its WAV header states {bits}-bit samples, which cannot be read")
    component, stored = _COMPONENTS[code, width]
    facts = Facts("WAV", component, columns, "stereo", warnings=warnings)
    facts.reasons["format"] = f"WAV header: {bits}-bit {'float' if code == _FLOAT else 'integers'}"
    if row != width * columns:
        facts.warn(
            f"its header is wrong: {columns} channels of {bits} bits take {width * columns} bytes, not {row}"
        )
    if rate:
        facts.learn("sample_rate", rate, "WAV header")
    if frequency := _centre(auxi := headers.get(b"auxi", b"")):
        facts.learn("frequency", frequency, "the 'auxi' chunk")
        # SDRangel's: it leaves the stop time empty, and repeats the sample rate after the centre.
        facts.frequency_wraps = (
            len(auxi) == 164 and not any(auxi[16:20] + auxi[22:32]) and auxi[36:40] == fmt[4:8]
        )
    return Packed(data, facts, stored)


def _centre(auxi: bytes) -> int:
    """SDR Console writes XML, often in UTF-16. The others write two SYSTEMTIMEs and then the frequency."""
    text = auxi.replace(b"\0", b"")
    if re.match(rb"(\xff\xfe|\xef\xbb\xbf)?\s*<[?A-Z]", text):
        found = re.search(rb'RadioCenterFreq="(\d{1,12})', text)
        return int(found[1]) if found else 0
    return int.from_bytes(auxi[32:36], "little") if len(auxi) >= 36 else 0


class _GpsClock:
    """Adds up bytes and GPS time over the steady steps between a KiwiSDR's stamps.

    A stamp is: age of the last fix (u8; 255 for none), a spare byte, second of the week, nanosecond.
    The first of a file is zero or stale.
    """

    def __init__(self) -> None:
        self.size, self.seconds, self.jumps = 0, 0.0, 0
        self._last: tuple[int, float] | None = None
        self._pace = 0.0

    def stamp(self, position: int, body: bytes) -> None:
        age, _, second, nanosecond = struct.unpack("<BBII", body)
        time = second + 1e-9 * nanosecond
        last, self._last = self._last, (position, time) if age < 254 and time and position else None
        if not last or not self._last or position == last[0]:
            return
        size, seconds = position - last[0], (time - last[1]) % _WEEK
        expected = size * (self.seconds / self.size if self.size else self._pace)
        self._pace = seconds / size
        if abs(seconds - expected) < 0.01 * expected:
            self.size += size
            self.seconds += seconds
        elif self.size:
            self.jumps += 1
