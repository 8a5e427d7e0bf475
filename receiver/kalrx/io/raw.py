"""Samples with no header, or with only SDRangel's or SatDump's."""

import struct
import zlib

import numpy as np

from kalrx.io import moments
from kalrx.io.source import Bytes, Facts, Packed, RecordingError

SDRIQ = struct.Struct("<IQQIII")
"""Sample rate, centre frequency, start time, bits per value, filler, CRC-32 of what is before it."""
ZIQ = struct.Struct("<4s?BQQ")
"""Signature, whether compressed, bits per value, sample rate, bytes of annotation that follow."""
_ZIQ_FORMATS = {8: "ci8", 16: "ci16_le", 32: "cf32_le"}

ASK_FOR_FORMAT = (
    "nothing says how its samples are stored; give --format: "
    "cu8 (rtl_sdr), cs8 (HackRF), cs16, cf32 (GNU Radio, Gqrx), or ri16_le or rf32_le for real samples"
)


def open_raw(data: Bytes, format: str, reason: str, iq: bool | None) -> Packed:
    paired = format[0] == "c" or bool(iq)
    facts = Facts("raw", format[1:], 2 if paired else 1, "iq" if paired else "real")
    facts.reasons["format"] = reason
    return Packed(data, facts)


def is_sdriq(head: bytes) -> bool:
    if len(head) < SDRIQ.size:
        return False
    *_, bits, _, checksum = SDRIQ.unpack_from(head)
    return bits in (16, 24) and checksum == zlib.crc32(head[: SDRIQ.size - 4])


def open_sdriq(head: bytes, data: Bytes) -> Packed:
    if not is_sdriq(head):
        raise RecordingError("its SDRangel header is damaged: the checksum or the sample size is wrong")
    rate, frequency, began, bits, _, _ = SDRIQ.unpack_from(head)
    facts = Facts("SDRangel", "i16_le" if bits == 16 else "i32_le", 2, "iq")
    facts.reasons["format"] = f"SDRangel header: {bits}-bit integers"
    if rate:
        facts.learn("sample_rate", rate, "SDRangel header")
    facts.learn("frequency", frequency, "SDRangel header")
    facts.time = moments.from_epoch(began)
    # 24-bit values lie at the low end of 32-bit words.
    return Packed(data, facts, gain=1 if bits == 16 else 256)


def is_ziq(head: bytes) -> bool:
    return head.startswith(b"ZIQ_") and head[4:5] in (b"\0", b"\1")


def describe_ziq(head: bytes) -> tuple[Facts, int]:
    """What SatDump's header says, and the byte at which the samples begin."""
    if len(head) < ZIQ.size or head[5] not in _ZIQ_FORMATS:
        raise RecordingError("its ZIQ header is damaged or cut short")
    _, compressed, bits, rate, annotation = ZIQ.unpack_from(head)
    start, format = ZIQ.size + annotation, _ZIQ_FORMATS[bits]
    if compressed:
        raise RecordingError(
            "is SatDump's ZIQ, compressed with zstd; unpack it: "
            f"tail -c +{start + 1} FILE | zstd -d -o unpacked_{rate}sps.{format}"
        )
    facts = Facts("ZIQ", format[1:], 2, "iq")
    facts.reasons["format"] = f"ZIQ header: {bits} bits"
    if rate:
        facts.learn("sample_rate", rate, "ZIQ header")
    return facts, start


def is_gnu_radio_meta(head: bytes) -> bool:
    """GNU Radio's File Meta Sink puts a serialised dictionary before each run of samples."""
    return b"\x02\x00\x07rx_rate" in head and b"\x02\x00\x04strt" in head


def looks_like_floats(head: bytes) -> bool:
    """Integers read as float32 are nearly all huge, tiny or NaN."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(head, "<f4", len(head) // 4))
        return bool(np.all((sizes == 0) | ((sizes > 1e-20) & (sizes < 1e6))))
