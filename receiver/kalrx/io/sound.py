"""FLAC and the other sound files that libsndfile decodes."""

import re
from contextlib import ExitStack

import numpy as np

from kalrx.io.source import BLOCK_BYTES, Facts, RecordingError, Rows
from kalrx.io.streams import File, read_at, size_of

MAGIC = re.compile(
    rb"fLaC|OggS\0|RIFX....WAVE|FORM....(AIF[FC]|8SVX|16SV)|caff\x00\x01|riff\x2e\x91|ID3[\x02-\x04]\x00"
    rb"|\.snd\0\0|dns\...\0\0|NIST_1A\n|Creative Voi|PVF1\n|( paf|fap )\0{4}|d\xa3[\x01-\x04]\0",
    re.DOTALL,
)
MPEG_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd]")
"""How a frame of MP2 or MP3 begins. So do some raw samples."""
_KILOBITS = {
    "MP3": (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    "MP2": (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    "low rates": (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
}
_COMPONENTS = {"PCM_S8": "i8", "PCM_U8": "u8", "PCM_16": "i16_le", "PCM_24": "i32_le", "PCM_32": "i32_le"}
_STEP = 4096


def is_mpeg(head: bytes) -> bool:
    """Whether three frames follow one another, each where the header of the last one says."""
    at = 0
    for _ in range(3):
        if len(head) < at + 3 or not MPEG_SYNC.match(head, at) or head[at + 1] != head[1]:
            return False
        divisor, is_mp3 = (4, 0, 2, 1)[head[1] >> 3 & 3], head[1] & 2
        speed, rate, padding = head[at + 2] >> 4, head[at + 2] >> 2 & 3, head[at + 2] >> 1 & 1
        if speed in (0, 15) or rate == 3:
            return False
        kilobits = _KILOBITS["low rates" if divisor > 1 else "MP3" if is_mp3 else "MP2"][speed - 1]
        samples = 576 if is_mp3 and divisor > 1 else 1152
        at += 125 * kilobits * samples * divisor // (44_100, 48_000, 32_000)[rate] + padding
    return True


def _counts_its_frames(file: File) -> bool:
    """Whether an MP3's first frame, after any ID3 tag, is the one in which encoders put the length."""
    head = read_at(file, 0, 10)
    tag = 10 + sum(byte << 7 * at for at, byte in enumerate(head[:5:-1])) if head[:3] == b"ID3" else 0
    return bool(re.search(rb"Xing|Info", read_at(file, tag, 64)))


class _Overstated:
    """A file that claims to be longer than it is.

    An MP3 with no count of its frames gets a length guessed from its size and its first frame, and libsndfile
    stops at the guess, which at a variable bit rate may be a fraction of the whole.
    """

    def __init__(self, file: File) -> None:
        self._file, self._at = file, 0
        self._size = size_of(file)
        self._claimed = 64 * self._size + 4096  # Bit rates differ by up to 20 times.

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._claimed)[whence]
        return self._at

    def read(self, count: int) -> bytes:
        # The decoder looks for a tag in the last 128 bytes.
        at_tag = self._at == self._claimed - 128
        data = bytes(min(count, 128)) if at_tag else read_at(self._file, max(self._at, 0), count)
        self._at += len(data)
        return data


class Sound:
    hops = False  # The decoder does not recover from a seek into a damaged part.

    def __init__(self, file: File, stack: ExitStack) -> None:
        import soundfile

        class InOrder(soundfile.SoundFile):
            def seekable(self) -> bool:
                """Or soundfile seeks after each read, which fails at the end of a FLAC with no length."""
                return False

        self._error = soundfile.SoundFileError
        counted = _counts_its_frames(file)
        file.seek(0)
        try:
            self._sound = sound = stack.enter_context(InOrder(file))
            guessed = False
            if sound.format == "MP3" and not counted:
                frames = sound.frames
                self._sound = sound = stack.enter_context(InOrder(_Overstated(file)))
                guessed = sound.frames != frames
        except self._error as error:
            raise RecordingError(f"cannot be decoded: {getattr(error, 'error_string', error)}") from None
        self.facts = Facts(sound.format, _COMPONENTS.get(sound.subtype, "f32_le"), sound.channels, "stereo")
        self.facts.reasons["format"] = f"{sound.format} header: {sound.subtype_info}"
        self.facts.learn("sample_rate", sound.samplerate, f"{sound.format} header")
        # An encoder that wrote to a pipe could not state the length.
        self.length: int | None = sound.frames if sound.frames < 2**62 and not guessed else None
        self._row = 0
        self._failed = False

    def seek(self, row: int) -> None:
        if row == self._row:
            return
        try:
            self._row = self._sound.seek(row)
        except self._error:
            raise RecordingError(f"is damaged or cut short before sample {row}") from None

    def read(self, count: int) -> Rows:
        rows = np.empty((min(count, BLOCK_BYTES // (4 * self.facts.columns)), self.facts.columns), np.float32)
        done = 0
        while done < len(rows) and not self._failed:
            step = rows[done : done + _STEP]
            # A read that fails does not say how much it decoded first.
            step.fill(np.nan)
            try:
                got = len(self._sound.read(out=step))
            except self._error:
                got, self._failed = int(np.isfinite(step[:, -1]).sum()), True
            done += got
            if got < len(step):
                break
        self._row += done
        if done < len(rows) and (self._failed or self._row < (self.length or 0)):
            stated = f" of the {self.length} that its header states" if self.length else ""
            self.facts.warn(f"is damaged or cut short: only {self._row} samples{stated} can be read")
        return rows[:done]
