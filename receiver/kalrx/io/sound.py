"""FLAC and the other sound files that libsndfile decodes."""

import re
from contextlib import ExitStack

import numpy as np

from kalrx.io.source import BLOCK_BYTES, Facts, RecordingError, Rows
from kalrx.io.streams import File

MAGIC = re.compile(
    rb"fLaC|OggS\0|RIFX....WAVE|FORM....AIF[FC]|caff\x00\x01|riff\x2e\x91|ID3[\x02-\x04]\x00", re.DOTALL
)
_COMPONENTS = {"PCM_S8": "i8", "PCM_U8": "u8", "PCM_16": "i16_le", "PCM_24": "i32_le", "PCM_32": "i32_le"}
_STEP = 4096


class Sound:
    hops = False  # The decoder does not recover from a seek into a damaged part.

    def __init__(self, file: File, stack: ExitStack) -> None:
        import soundfile

        class InOrder(soundfile.SoundFile):
            def seekable(self) -> bool:
                """Or soundfile seeks after each read, which fails at the end of a FLAC with no length."""
                return False

        self._error = soundfile.SoundFileError
        file.seek(0)
        try:
            self._sound = sound = stack.enter_context(InOrder(file))
        except self._error as error:
            raise RecordingError(f"cannot be decoded: {getattr(error, 'error_string', error)}") from None
        self.facts = Facts(sound.format, _COMPONENTS.get(sound.subtype, "f32_le"), sound.channels, "stereo")
        self.facts.reasons["format"] = f"{sound.format} header: {sound.subtype_info}"
        self.facts.learn("sample_rate", sound.samplerate, f"{sound.format} header")
        # An encoder that wrote to a pipe could not state the length.
        self.length: int | None = sound.frames if sound.frames < 2**62 else None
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
