"""How kernels are compiled, and the elementary functions that LLVM can vectorise.

Kernels slice an array first and then index it from zero: numba's check for a negative index would
otherwise keep the loop scalar.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from kalrx.compiled import shortcuts
from kalrx.compiled.cache import digest
from kalrx.compiled.lanes import WIDTH, load, store

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Spectra = NDArray[np.complex64]
f32: Any = np.float32
TINY = np.float32(1e-30)
"""Added to a power, it keeps ratios finite and averages clear of slow denormal numbers."""

# NaN marks a missing sample, so the flags that assume there is none stay off.
_IN_ORDER = {"contract", "nsz", "arcp"}
_ANY_ORDER = _IN_ORDER | {"reassoc"}
_OUTER, _INNER = shortcuts.pipelines()


class Inner:
    """Compiled code can call it. Python cannot, and is told so, where the bare function would crash."""

    def __init__(self, dispatcher: Any) -> None:
        self.dispatcher, self._numba_type_ = dispatcher, numba.typeof(dispatcher)


def _compiler(outer: bool, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    # Kernels allocate nothing, so they need no reference counts.
    settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    settings |= {"fastmath": _IN_ORDER, "forceinline": False} | options

    def compile_lazily(function: Callable[..., Any]) -> Any:
        if not outer:
            inner = numba.njit(no_cpython_wrapper=True, **settings, **_INNER)(function)
            return Inner(shortcuts.ignore_constants(inner))
        function.__qualname__ += "_" + digest(Path(function.__code__.co_filename))
        try:
            return shortcuts.load_quickly(numba.njit(cache=True, **settings, **_OUTER)(function))
        except RuntimeError:  # No folder is writable: compile in every process.
            return numba.njit(**settings, **_OUTER)(function)

    return compile_lazily


exported = _compiler(True)
"""For a function that Python calls. It is cached on disk, with all that it calls."""
summing_exported = _compiler(True, fastmath=_ANY_ORDER)
callback = _compiler(True, no_cpython_wrapper=True, no_cfunc_wrapper=False)
"""The same for one that is called by its address."""
kernel = _compiler(False)
"""For a function that only compiled code calls."""
summing_kernel = _compiler(False, fastmath=_ANY_ORDER)
"""For one whose sums may be taken in any order, and so in vector lanes."""
helper = _compiler(False, forceinline=True)
"""For a small one."""


def _bit_cast(source: Any, target: Any) -> Any:
    def typer(context: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), emit

    return intrinsic(typer)


_bits_of = _bit_cast(numba.float32, numba.int32)
_float_of = _bit_cast(numba.int32, numba.float32)


@helper
def log2(x: float) -> float:
    """To 0.001, for positive x."""
    bits = _bits_of(x)
    m = _float_of(np.int32((bits & 0x7FFFFF) | 0x3F800000)) - f32(1)
    return (
        f32(np.int32(bits >> 23)) - f32(127) + m * (f32(1.422865) + m * (f32(-0.582085) + m * f32(0.15922)))
    )


@helper
def exp2(x: float) -> float:
    """To 0.02%, for x within ±100."""
    whole = np.floor(x)
    m = x - whole
    power = _float_of(np.int32((np.int32(whole) + 127) << 23))
    return power * (f32(1) + m * (f32(0.695502) + m * (f32(0.22627) + m * f32(0.078024))))


@helper
def cos_sin(turns: float) -> tuple[float, float]:
    """To float32 rounding, for an angle within half a turn of zero."""
    x = f32(np.pi) * turns
    q = x * x
    s = x * (
        f32(1)
        + q * (f32(-0.16666657) + q * (f32(8.3330173e-3) + q * (f32(-1.9806615e-4) + q * f32(2.600054e-6))))
    )
    c = f32(1) + q * (
        f32(-0.49999932) + q * (f32(4.1663989e-2) + q * (f32(-1.3855927e-3) + q * f32(2.3194386e-5)))
    )
    return (c - s) * (c + s), f32(2) * s * c


@helper
def angle(x: float, y: float) -> float:
    """Of x + jy, in turns, to 1e-7."""
    ax, ay = abs(x), abs(y)
    t = min(ax, ay) / (max(ax, ay) + f32(1e-30))
    q = t * t
    p = f32(0.0559098861) + q * (f32(-0.0218612288) + q * f32(0.0040540580))
    p = f32(0.1994653599) + q * (f32(-0.1390853351) + q * (f32(0.0964200441) - q * p))
    a = t * (f32(0.9999993329) + q * (f32(-0.3332985605) + q * p)) * f32(0.5 / np.pi)
    a = f32(0.25) - a if ay > ax else a
    a = f32(0.5) - a if x < 0 else a
    return -a if y < 0 else a


@summing_kernel
def dot(a: Floats, b: Floats) -> float:
    total = f32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@summing_exported
def mean(a: Floats) -> float:
    total = f32(0)
    for k in range(len(a)):
        total += a[k]
    return total / f32(max(len(a), 1))


@kernel
def copy(source: Floats, offset: int, out: Floats) -> None:
    """The source may overlap `out`, if it starts later."""
    count = len(out)
    if count < WIDTH:
        for k in range(count):
            out[k] = source[offset + k]
        return
    last = load(source, offset + count - WIDTH)
    for k in range(0, count - WIDTH, WIDTH):
        store(out, k, load(source, offset + k))
    store(out, count - WIDTH, last)


@helper
def power(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
