"""What becomes of one receiver's results: audio to listen to, or the estimates as they are."""

import json
from contextlib import ExitStack, suppress

from kalrx.audio import Audio, pcm16
from kalrx.errors import KalrxError
from kalrx.io.destination import Destination
from kalrx.io.writers import MAX_WAV_RATE, NpzWriter, WavWriter, speakers
from kalrx.receiver import Receiver
from kalrx.result import Result
from kalrx_cli.terminal import say


class Sink:
    """One output. Closing `stack` removes it unless it was finished."""

    def __init__(
        self, name: str, kind: str, receiver: Receiver, stack: ExitStack, agc: bool | str, squelch: bool
    ):
        self.kind, self.rate = kind, receiver.output_rate
        self.count = 0
        """Samples written."""
        self.heard = False
        """Whether there was ever a signal."""
        self.misfits = 0
        """Samples written while the innovations showed that the stated model does not fit."""
        self.last: Result | None = None
        self._config, self._start = receiver.config, 0
        self._channels = channels = 2 if self._config.stereo else 1
        whole_rate = _whole_rate(name, self.rate, channels) if kind == "wav" else 0
        self._audio = Audio(self.rate, agc=agc, squelch=squelch) if kind in ("wav", "s16") else None
        self.destination = Destination(name)
        stack.callback(self.destination.discard)
        self._wav = WavWriter(self.destination, whole_rate, channels) if kind == "wav" else None
        names = "estimate", "innovation", *(f"by_lag_{n}" for n in range(len(self._config.lags)))
        names += ("side",) * self._config.stereo
        states = receiver.process([]).state if self._config.state else None
        tables = {} if states is None else {"state": len(states)}
        self._npz = NpzWriter(self.destination, names, tables) if kind == "npz" else None
        if self._npz:
            stack.callback(self._npz.close)

    def write(self, result: Result) -> None:
        if not self.count:
            self._start = result.start
        self.count += len(result.estimate)
        self.last = result
        self.misfits += len(result.estimate) * (result.status.get("model_fits") is False)
        self.heard |= bool(
            result.status.get("signal") or (result.present is not None and result.present.any())
        )
        if self._npz:
            more = [row for rows in (result.by_lag, result.state) if rows is not None for row in rows]
            side = [] if result.side is None else [result.side]
            self._npz.write(result.estimate, result.innovation, *more, *side)
        elif not self._audio:
            self.destination.write(
                speakers(result.estimate, result.side, self._channels).astype("<f4").tobytes()
            )
        elif self._wav:
            self._wav.write(pcm16(self._audio.process(result)))
        else:
            self.destination.write(pcm16(self._audio.process(result)).astype("<i2").tobytes())

    def finish(self) -> None:
        """Make the file valid. `destination.keep` then gives it its name."""
        if self._wav:
            self._wav.finish()
        elif self._npz and self.last:
            self._npz.finish(
                {
                    "output_rate": float(self.rate),
                    "start": self._start,
                    "error_variance": self.last.error_variance,
                    "status": json.dumps(self.last.status),
                    "config": json.dumps(self._config.to_dict()),
                }
            )

    def salvage(self) -> bool:
        """After a failure, keep what there is if that makes a valid file."""
        with suppress(OSError):
            if self.count and self.destination.draft:
                self.finish()
                self.destination.keep()
                return True
        return False


def _whole_rate(name: str, rate: float, channels: int) -> int:
    whole = round(rate)
    if not 1 <= whole <= MAX_WAV_RATE // channels or abs(whole / rate - 1) > 0.01:
        raise KalrxError(
            f"{name}: WAV cannot hold {rate:g} samples a second; give --output-rate, or write .npz"
        )
    if abs(whole / rate - 1) > 1e-9:
        say(f"warning: {name}: WAV holds only whole rates, so its header says {whole} for {rate:.10g} S/s")
    return whole
