"""The front of a receiver on a fast stream, where every pass over the samples counts.

Samples stay as interleaved I and Q. One pass screens and measures them, and one filters them.
"""

from kalrx.kernels.jit import Doubles, Floats, copy, f32, kernel, summing_kernel
from kalrx.kernels.lanes import WIDTH, fma, load, splat, total
from kalrx.kernels.screen import IMPULSE, audible, surroundings


@kernel
def admit(pairs: Floats, limit: float, out: Floats) -> int:
    """Copy, with zero for the samples that are missing. Gives their count."""
    odd = False
    for k in range(len(pairs)):
        out[k] = audible(pairs[k])
        odd |= not abs(pairs[k]) <= f32(limit)
    missing = 0
    for k in range(0, len(pairs) * odd, 2):
        if not (abs(pairs[k]) <= f32(limit) and abs(pairs[k + 1]) <= f32(limit)):
            out[k], out[k + 1], missing = 0, 0, missing + 1
    return missing


@summing_kernel
def _measure(pairs: Floats, limit: float) -> tuple[float, bool]:
    """The mean power, and whether any I or Q has more power than `limit`."""
    power, over = f32(0), False
    for k in range(len(pairs)):
        power += pairs[k] * pairs[k]
        over |= pairs[k] * pairs[k] > limit
    return power * f32(2 / len(pairs)), over


@kernel
def blank(pairs: Floats, size: int, blocks: int, state: Doubles) -> int:
    """As `screen.blank`, in place. `state` also carries two blocks' powers and marks, once it has begun."""
    blanked, size = 0, 2 * size
    for number in range(0 if state[5] else -2, blocks):
        now, marked, state[5] = state[1], state[3], 1
        state[1], state[3], at = state[2], state[4], (number + 2) * size
        # A sample can be an impulse only if I or Q alone has half of the power that it takes.
        state[2], state[4] = _measure(pairs[at : at + size], f32(0.47 * IMPULSE * state[0]))
        if number >= 0:
            limit, block = surroundings(now, state[1], state[2], state), pairs[number * size :]
            for k in range(0, size if marked else 0, 2):
                if block[k] * block[k] + block[k + 1] * block[k + 1] > limit:
                    block[k], block[k + 1], blanked = 0, 0, blanked + 1
    return blanked


@kernel
def translate(pairs: Floats, taps: Floats, step: int, re: Floats, im: Floats) -> None:
    """Every `step`th output of a complex filter. Its two rows of taps give I and Q."""
    length = taps.shape[1]
    for m in range(len(re)):
        at, a = 2 * m * step, splat(0)
        b, c, d = a, a, a
        for k in range(0, length, 2 * WIDTH):
            even, odd = load(pairs, at + k), load(pairs, at + k + WIDTH)
            a, b = fma(even, load(taps, k), a), fma(odd, load(taps, k + WIDTH), b)
            c, d = fma(even, load(taps, length + k), c), fma(odd, load(taps, length + k + WIDTH), d)
        re[m], im[m] = total(a, b), total(c, d)


@kernel
def run(
    pairs: Floats, limit: float, taps: Floats, factor: int, size: int, most: int, filled: int, clean: int,
    buffer: Floats, state: Doubles, out: Floats,
) -> tuple[int, int, int, int, int]:  # fmt: skip
    """All three, `most` samples at a time. `size` is the blanker's block, or 0.

    Gives the count of outputs, the new `filled` and `clean`, and the counts of missing and blanked samples.
    """
    count = missing = blanked = 0
    for at in range(0, len(pairs), 2 * most):
        part = pairs[at : at + 2 * most]
        missing += admit(part, limit, buffer[2 * filled :])
        filled += len(part) // 2
        blocks = (filled - clean) // max(size, 1) - 2
        if not size:
            clean = filled
        elif blocks > 0:
            blanked += blank(buffer[2 * clean :], size, blocks, state)
            clean += blocks * size
        ready = max((clean - taps.shape[1] // 2) // factor + 1, 0)
        translate(buffer, taps, factor, out[0, count : count + ready], out[1, count:])
        count, filled, clean = count + ready, filled - ready * factor, clean - ready * factor
        copy(buffer, 2 * ready * factor, buffer[: 2 * filled])
    return count, filled, clean, missing, blanked
