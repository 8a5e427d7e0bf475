"""Levelled audio as Opus packets, made once for a receiver, and each player's Ogg file of them."""

from fractions import Fraction

import av

import kalrx
from kalrx.result import Result
from kalrx_server.output import opus
from kalrx_server.output.packets import Packet

SILENCE = b"\xf8\xff\xfe"
"""A packet of it."""
RATES = 100, 1_000_000
_CLOCK = 48_000
_OPTIONS = {"page_duration": "100000", "flush_packets": "1"}
"""Microseconds. A page's header costs 27 bytes."""


class Programme:
    """A packet's `detail` is the time in the stream at which its result began and ended, and its Opus."""

    def __init__(self, agc: bool | str, squelch: bool) -> None:
        self._agc, self._squelch = agc, squelch
        self._audio: kalrx.Audio | None = None
        self._form: tuple[float, int] | None = None

    def __call__(self, result: Result) -> Packet | None:
        if not RATES[0] <= result.rate <= RATES[1]:
            return Packet(b"", 0.0)
        if not len(result.estimate):
            return None
        if self._audio is None or self._audio.rate != result.rate:
            self._audio = kalrx.Audio(result.rate, self._agc, self._squelch)
        samples = self._audio.process(result).reshape(len(result.estimate), -1)
        if self._form != (result.rate, channels := samples.shape[1]):
            self._form, self._encoder = (result.rate, channels), opus.Encoder(round(result.rate), channels)
        packets = self._encoder(samples)
        begins, seconds = result.start / result.rate, len(result.estimate) / result.rate
        return Packet(b"".join(packets), seconds, (begins, begins + seconds, packets))


class _Sink(bytearray):
    write = bytearray.extend


class Pages:
    """A decoder fits each packet to the file's channels, so these may differ from the receiver's."""

    def __init__(self, channels: int) -> None:
        self._sink, self._count = _Sink(), 0
        self._file = av.open(self._sink, "w", format="ogg", options=dict(_OPTIONS))
        self._track = self._file.add_stream("libopus", rate=_CLOCK, layout=opus.layout(channels))
        self._file.start_encoding()

    def add(self, packets: list[bytes]) -> bytes:
        """The pages that are complete, the file's header first."""
        for each in packets:
            packet = av.Packet(each)
            packet.stream, packet.time_base = self._track, Fraction(1, _CLOCK)
            packet.duration = samples = round(_CLOCK * opus.PACKET_SECONDS)
            packet.pts = packet.dts = self._count * samples
            self._file.mux(packet)
            self._count += 1
        ready = bytes(self._sink)
        self._sink.clear()
        return ready

    def close(self) -> None:
        """Left to the garbage collector, the muxer may write to a sink that has been freed."""
        self._file.close()
