"""The Kalman filter and smoother of any linear Gaussian model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kalrx import limits
from kalrx.errors import ConfigError, SampleError
from kalrx.models.process import Matrix
from kalrx.theory import square_root as tracking
from kalrx.theory.arguments import whole


@dataclass(frozen=True, eq=False)
class Track:
    state: Matrix
    """(N, n). Row k is the mean of x[k], given the samples up to k + lag."""
    covariance: Matrix
    """(N, n, n), of that mean's error."""
    innovation: Matrix
    """(N, m). y[k] less its prediction, over the lower Cholesky factor of that error's covariance.

    It is NaN where the sample is, and 0 where the model leaves no doubt of the sample.
    """


def track(
    samples: ArrayLike,
    *,
    dynamics: ArrayLike,
    drive: ArrayLike,
    readout: ArrayLike,
    noise: ArrayLike,
    initial: tuple[ArrayLike, ArrayLike],
    lag: int | None = 0,
) -> Track:
    """The states of x[k+1] = dynamics[k]·x[k] + u[k], from y[k] = readout[k]·x[k] + w[k].

    u and w have the covariances `drive` and `noise`. `initial` is the mean and covariance of x[0], before
    y[0] is seen. Each matrix is 2-D, or 3-D with time first. NaN marks a missing sample. `lag` is in
    samples: 0 filters, None uses them all, and a negative one predicts.
    """
    y = _samples(samples)
    lag = None if lag is None else whole("lag", lag, -(2**62), 2**62)
    mean, start = _initial(initial)
    (count, m), n = y.shape, len(mean)
    f, q = (_matrices(*each, (n, n), count, 1) for each in (("dynamics", dynamics), ("drive", drive)))
    c, r = _matrices("readout", readout, (m, n), count), _matrices("noise", noise, (m, m), count)
    out = Track(np.empty((count, n)), np.empty((count, n, n)), np.empty((count, m)))
    if not count:
        return out
    lag = count - 1 if lag is None else max(min(lag, count - 1), -count)
    size, spare = (0,) * n, np.empty((tracking.SPARES, 2 * n + 1, n))
    links = np.empty((count if lag > 0 else 0, 2 * n + 1, n))
    model, repeats = (f, q, c, r, mean, start), np.empty(count, bool)
    scratch = np.empty((m, m)), np.empty((m, n + 1)), np.empty((m, 2 * n + 1)), repeats
    bad, at = tracking.forward(
        size, spare, y, *model, *scratch, out.state, out.covariance, out.innovation, links
    )
    if bad:
        name, given = ("noise", r) if bad == tracking.BAD_NOISE else ("initial" if at < 0 else "drive", q)
        when = f" at sample {at}" if len(given) > 1 and at >= 0 else ""
        raise ConfigError(f"{name}: is no covariance{when}: it should be symmetric and positive semidefinite")
    if lag > 0:
        tail = count - 1 - lag
        tracking.backward(size, spare, repeats[tail:], links[tail:], out.state[tail:], out.covariance[tail:])
        if tail:
            held = np.empty((min(lag, tail), 2 * n + 1, n))
            tracking.lagged(size, spare, lag, links, held, out.state[:tail], out.covariance[:tail])
    elif lag < 0:
        with np.errstate(all="ignore"):
            _predict(out, f, q, mean, start, -lag)
    if not (np.isfinite(out.state).all() and np.isfinite(out.covariance).all()):
        raise ConfigError("dynamics: the state or its covariance grows too large to calculate with")
    return out


def _predict(out: Track, f: Matrix, q: Matrix, mean: Matrix, start: Matrix, steps: int) -> None:
    """Carries each filtered state `steps` on, in leaps of 1, 2, 4 … samples."""
    count, n = out.state.shape
    # Before the first sample the state stands still, at what `initial` says.
    f, q = (
        np.concatenate([np.broadcast_to(still, (steps, n, n)), np.resize(each, (count - 1, n, n))])
        for still, each in ((np.eye(n), f), (0.0, q))
    )
    state, spread = (
        np.concatenate([np.broadcast_to(first, (steps, *first.shape)), rest[: count - steps]])
        for first, rest in ((mean, out.state), (start, out.covariance))
    )
    for bit in range(steps.bit_length()):
        leap = 1 << bit
        if steps & leap:
            state = (f[:count] @ state[..., None])[..., 0]
            spread = f[:count] @ spread @ f[:count].swapaxes(1, 2) + q[:count]
            f, q = f[leap:], q[leap:]
        f, q = f[leap:] @ f[:-leap], f[leap:] @ q[:-leap] @ f[leap:].swapaxes(1, 2) + q[leap:]
    out.state[:], out.covariance[:] = state, spread


def _real(name: str, values: Any, error: type[Exception] = ConfigError) -> Matrix:
    try:
        array = np.asarray(values)
    except ValueError:
        raise error(f"{name}: its rows should be of one length") from None
    if array.dtype.kind not in "fiub":
        raise error(f"{name}: should be real numbers, not {array.dtype}")
    if np.ma.is_masked(values):
        array = np.where(values.mask, np.nan, array)
    return np.require(array, float, ["C", "W", "A"])


def _samples(samples: ArrayLike) -> Matrix:
    y = _real("samples", samples, SampleError)
    if y.ndim not in (1, 2) or 0 in y.shape[1:]:
        raise SampleError(f"samples: should have shape (N,) or (N, m), not {y.shape}")
    if np.isinf(y).any():
        raise SampleError(f"samples: row {np.argwhere(np.isinf(y))[0, 0]} is infinite; NaN marks a gap")
    return y[:, None] if y.ndim == 1 else y


def _initial(initial: Any) -> tuple[Matrix, Matrix]:
    if not isinstance(initial, tuple | list) or len(initial) != 2:
        raise ConfigError("initial: should be a pair, the first state's mean and its covariance")
    mean, start = np.atleast_1d(_real("initial", initial[0])), np.atleast_2d(_real("initial", initial[1]))
    if mean.ndim != 1 or not len(mean) or start.shape != 2 * mean.shape:
        raise ConfigError(f"initial: should have shapes (n,) and (n, n), not {mean.shape} and {start.shape}")
    if len(mean) > limits.MAX_TRACKED:
        raise ConfigError(f"initial: has {len(mean)} states, and at most {limits.MAX_TRACKED} are taken")
    if not (np.isfinite(mean).all() and np.isfinite(start).all()):
        raise ConfigError("initial: should be finite; for a state that is unknown, give a large variance")
    return mean, start


def _matrices(name: str, values: ArrayLike, shape: tuple[int, int], count: int, unused: int = 0) -> Matrix:
    """With time first, and one entry if it does not vary. The last `unused` may be left out."""
    given = _real(name, values)
    array = given if given.ndim > 2 else np.atleast_2d(given)[None]
    if array.shape[1:] != shape or len(array) not in (1, count, count - unused):
        raise ConfigError(
            f"{name}: should have shape {shape} or {(count, *shape)}, to match `samples` and `initial`, "
            f"not {given.shape}"
        )
    if not np.isfinite(array).all():
        when = f" at sample {np.argwhere(~np.isfinite(array))[0, 0]}" if len(array) > 1 else ""
        raise ConfigError(f"{name}: is NaN or infinite{when}")
    return array if len(array) else np.zeros((1, *shape))
