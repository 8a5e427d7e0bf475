"""The user's chunks and counts, checked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kalrx.config import Config
from kalrx.errors import SampleError

SLICE = 1 << 15
"""Samples that go through the blocks together, so that their arrays stay in the cache."""


def as_samples(chunk: ArrayLike, channels: int = 0, wide: bool = False) -> NDArray[Any]:
    """A contiguous float32 or complex64 array: 1-D, or with a column for each of `channels`.

    If `wide`, real samples that have more digits than that are float64.
    """
    try:
        samples = np.asarray(chunk)
    except ValueError:
        raise SampleError("samples should be a 1-D array of numbers, not a ragged list") from None
    if channels and samples.ndim == 1 and (channels == 1 or not samples.size):
        samples = samples.reshape(-1, channels)
    if channels and samples.shape[1:] != (channels,):
        raise SampleError(f"samples should have the shape [samples, {channels}], not {list(samples.shape)}")
    if samples.ndim != 1 + bool(channels) or samples.dtype.kind not in "fciu":
        raise SampleError(f"samples should be a 1-D array of numbers, not {samples.ndim}-D {samples.dtype}")
    if samples.dtype.char in "fF" and samples.dtype.isnative and samples.flags.carray:
        return samples
    if wide and samples.dtype.kind != "c" and not channels:
        return np.ascontiguousarray(samples, float)
    with np.errstate(over="ignore", invalid="ignore"):  # What overflows is counted as missing.
        return samples.astype(np.complex64 if samples.dtype.kind == "c" else np.float32, order="C")


def check_count(name: str, count: int) -> int:
    if not isinstance(count, int | np.integer) or count < 0:
        raise SampleError(f"{name} should be a whole number of samples, 0 or more, not {count!r:.40}")
    return int(count)


def too_coarse(config: Config, samples: NDArray[Any]) -> list[str]:
    """A warning if rounding the samples about their `offset` adds a tenth to the stated noise."""
    step = float(np.spacing(np.float32(abs(config.offset))))
    if not config.offset or samples.dtype.char == "d" or not config.noise:
        return []
    if step**2 / 12 < 0.1 * config.noise.variance:
        return []
    return [
        f"offset: single-precision samples near {config.offset:g} are in steps of {step:g}, which is coarser "
        "than the stated noise; take the offset off first, or give float64 samples in Python"
    ]


def padding(count: int) -> Iterator[NDArray[np.float32]]:
    """Missing samples, to push out what the blocks hold back."""
    for at in range(0, count, SLICE):
        yield np.full(min(SLICE, count - at), np.nan, np.float32)
