"""Files that are recognised but not read, each with the way out."""

import re

from kalrx.io.source import RecordingError

_KINDS = {
    rb"ZIQ2": "is SatDump's ZIQ2, which cannot be read; have SatDump record cs16, cf32 or WAV",
    rb"MATLAB \d\.\d MAT-file": "is a MATLAB file; save its samples as WAV, CSV or .npy",
    rb"\x89HDF\r\n": "is an HDF5 file; save its samples as WAV, CSV or .npy",
    rb"\0\0..ftyp|\x1a\x45\xdf\xa3": "is MP4, M4A, WebM or the like; convert it: ffmpeg -i FILE out.wav",
}


def refuse(head: bytes) -> None:
    """Raise if a file that begins so is of such a kind."""
    for magic, message in _KINDS.items():
        if re.match(magic, head, re.DOTALL):
            raise RecordingError(message)
