"""Opus packets, from the libopus that comes with PyAV."""

import math

import av
import numpy as np
from numpy.typing import NDArray

PACKET_SECONDS = 0.02
_RATES = 8000, 12_000, 16_000, 24_000, 48_000
_OPTIONS = {"application": "lowdelay", "vbr": "constrained", "compression_level": "5"}
"""Low delay is the transform coder alone. It keeps noise as noise, and a decoder can join it anywhere."""


def nearest_rate(rate: float) -> int:
    return min(_RATES, key=lambda each: abs(math.log(each / rate)))


def layout(channels: int) -> str:
    return "stereo" if channels == 2 else "mono"


class Encoder:
    """Gives a packet for each `size` samples. Decoded, they are `delay` samples late.

    Samples have a column for each channel. At a rate that Opus lacks, they are resampled first.
    """

    def __init__(self, rate: int, channels: int) -> None:
        self._rate, nominal = rate, nearest_rate(rate)
        self.size, self.delay = round(nominal * PACKET_SECONDS), nominal // 400
        self._codec = codec = av.AudioCodecContext.create("libopus", "w")
        codec.sample_rate, codec.layout, codec.format = nominal, layout(channels), "flt"
        codec.bit_rate = (20_000 if nominal <= 16_000 else 40_000) * (channels + 1) // 2
        codec.options = dict(_OPTIONS)

    def __call__(self, samples: NDArray[np.floating]) -> list[bytes]:
        if not len(samples):
            return []
        frame = av.AudioFrame.from_ndarray(
            samples.astype("f4").reshape(1, -1), "flt", self._codec.layout.name
        )
        frame.sample_rate = self._rate
        return [bytes(packet) for packet in self._codec.encode(frame)]
