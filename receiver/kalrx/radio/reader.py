"""An open radio, as chunks of samples."""

import ctypes as c
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kalrx.radio import devices, gain, soapy
from kalrx.radio.abilities import Abilities, in_words, within
from kalrx.radio.losses import Losses
from kalrx.radio.soapy import CHANNEL, Kwargs, RadioError
from kalrx.validation import unknown

Chunk = NDArray[np.complex64] | int
"""Samples, or a count of lost ones."""
CHUNK_SECONDS = 0.02
DEAD_SECONDS = 3.0
"""An unplugged RTL-SDR or HackRF reports no error. It only stops sending."""
_WAIT_MICROSECONDS = 100_000
_USB_BLOCK = 16_384
_streaming: set[int] = set()
_claiming = threading.Lock()


@dataclass(frozen=True)
class Tuning:
    frequency: float | None = None
    """Hz at the centre."""
    gain: float | None = None
    """dB. If None it is automatic, or middling on a radio that has no such mode."""
    ppm: float | None = None
    """By how much the radio's clock is fast."""
    antenna: str | None = None


class Radio:
    """Iterate for chunks, until a RadioError says that the radio is gone. One thread at a time may use it."""

    def __init__(self, device: str, sample_rate: float | None = None, tuning: Tuning | None = None) -> None:
        with ExitStack() as stack:
            self._handle = handle = stack.enter_context(devices.opened(device))
            with _claiming:
                if handle in _streaming:
                    raise RadioError("another stream is using the radio")
                _streaming.add(handle)
            stack.callback(_streaming.discard, handle)
            settings = soapy.listed("getSettingInfo", handle)
            for key, value in devices.parse(device).items():
                if key in settings:
                    soapy.call("writeSetting", handle, key.encode(), value.encode())
            self.abilities = Abilities.of(handle)
            self.sample_rate = sample_rate or self.abilities.usual_rate
            self._set_rate()
            self._tuning: Tuning | None = None
            self._whole_ppm = 0
            self.tune(tuning or Tuning())
            self._start(stack)
            self._stack = stack.pop_all()

    def tune(self, tuning: Tuning) -> None:
        """Takes effect while the samples flow. Only what has changed is sent."""
        old, can = self._tuning, self.abilities
        if tuning.antenna is not None and (not old or tuning.antenna != old.antenna):
            if tuning.antenna not in can.antennas:
                raise RadioError(unknown("antenna", tuning.antenna, can.antennas))
            self._call("setAntenna", tuning.antenna.encode())
        if not old or (tuning.frequency, tuning.ppm) != (old.frequency, old.ppm):
            self._set_frequency(tuning.frequency, tuning.ppm or 0.0)
        if not old or tuning.gain != old.gain:
            gain.apply(self._handle, tuning.gain)
        self._tuning = tuning

    @property
    def doubt(self) -> str | None:
        """Not a refusal, because many a radio tunes further than its driver says."""
        frequency, spans = (self._tuning or Tuning()).frequency, self.abilities.frequencies
        if frequency is None or within(frequency, spans):
            return None
        return f"the radio tunes {in_words(spans, 1e6)} MHz, and may hear nothing at {frequency / 1e6:.9g}"

    def read(self) -> list[Chunk]:
        """About CHUNK_SECONDS of samples, with any gap in its place. Nothing, if none come for 0.1 s."""
        samples = np.empty(max(round(self.sample_rate * CHUNK_SECONDS), 1), np.complex64)
        chunks: list[Chunk] = []
        begin = end = 0
        while end < len(samples):
            count, lost = self._fill(samples[end:])
            if not count:
                break
            if lost:
                chunks += [samples[begin:end], lost] if end > begin else [lost]
                begin = end
            end += count
        return [*chunks, samples[begin:end]] if end > begin else chunks

    def __iter__(self) -> Iterator[Chunk]:
        while True:
            yield from self.read()

    def close(self) -> None:
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _call(self, name: str, *arguments: Any) -> Any:
        return soapy.call(name, self._handle, *CHANNEL, *arguments)

    def _set_rate(self) -> None:
        """Airspy's driver takes any rate and repeats it back, and SDRplay's keeps its old one in silence."""
        rate, spans = self.sample_rate, self.abilities.rates
        if not within(rate, spans):
            raise RadioError(f"sample_rate: the radio takes {in_words(spans)} S/s, not {rate:,.10g}")
        self._call("setSampleRate", rate)
        if abs((given := self._call("getSampleRate")) / rate - 1) > 1e-4:
            raise RadioError(f"sample_rate: asked for {rate:,.10g} S/s, the radio gives {given:,.10g}")

    def _set_frequency(self, frequency: float | None, ppm: float) -> None:
        """RTL-SDR corrects by whole ppm, and HackRF and Airspy by none. The rest is made up by mistuning."""
        if round(ppm) != self._whole_ppm and self._call("hasFrequencyCorrection"):
            self._call("setFrequencyCorrection", round(ppm))
            self._whole_ppm = round(ppm)
        if frequency is not None:
            # Unless told not to, SoapySDR overwrites the correction with the tuner's rounding error.
            keep = Kwargs.of({"CORR": "IGNORE"})
            try:
                self._call("setFrequency", frequency / (1 + 1e-6 * (ppm - self._whole_ppm)), c.byref(keep))
            except RadioError as error:
                if within(frequency, spans := self.abilities.frequencies):
                    raise
                raise RadioError(f"{error}; it tunes {in_words(spans, 1e6)} MHz") from None

    def _start(self, stack: ExitStack) -> None:
        options = {}
        if soapy.driver(self._handle) == "RTLSDR":
            # Its own buffers would each hold half a second at the lowest rate. These hold a second in all.
            size = _USB_BLOCK * max(round(2 * self.sample_rate * CHUNK_SECONDS / _USB_BLOCK), 1)
            options = {"bufflen": str(size), "buffers": str(round(2 * self.sample_rate / size))}
        channels, keys = c.byref(c.c_size_t(CHANNEL[1])), c.byref(Kwargs.of(options))
        self._stream = soapy.call("setupStream", self._handle, CHANNEL[0], b"CF32", channels, 1, keys)
        stack.callback(self._stop, "closeStream")
        if code := soapy.call("activateStream", self._handle, self._stream, 0, 0, 0):
            raise soapy.failure(code)
        stack.callback(self._stop, "deactivateStream", 0, 0)
        self._heard = time.monotonic()
        self._overflowed = False
        self._losses = Losses(self.sample_rate, self._heard)

    def _stop(self, name: str, *arguments: int) -> None:
        with suppress(RadioError):
            soapy.call(name, self._handle, self._stream, *arguments)

    def _fill(self, out: NDArray[np.complex64]) -> tuple[int, int]:
        """How many samples came, and how many were lost before them."""
        flags, stamp, buffers = c.c_int(), c.c_longlong(), c.c_void_p(out.ctypes.data)
        results = c.byref(flags), c.byref(stamp), _WAIT_MICROSECONDS
        count = soapy.call("readStream", self._handle, self._stream, c.byref(buffers), len(out), *results)
        now = time.monotonic()
        if count in (soapy.OVERFLOW, soapy.CORRUPTION):
            self._overflowed, self._heard = True, now
            return 0, 0
        if count in (0, soapy.TIMEOUT):
            if now - self._heard > DEAD_SECONDS:
                raise RadioError(f"the radio has sent nothing for {DEAD_SECONDS:g} s; is it unplugged?")
            if not count:  # An unplugged Airspy answers so, at once.
                time.sleep(CHUNK_SECONDS)
            return 0, 0
        if count < 0:
            raise soapy.failure(count)
        began = stamp.value / 1e9 if flags.value & soapy.HAS_TIME else None
        lost = self._losses.before(count, now, began, self._overflowed)
        self._overflowed, self._heard = False, now
        return count, lost
