"""The general Kalman filter and smoother, in square-root form. No covariance is inverted or subtracted.

The filter holds x[k] = mean + S·z[k], where z[k] is standard normal given the samples up to k. Each of its
steps is an orthogonal change of such variables, so it also yields a *link*

    z[k] = A·z[k+1] + a + e,    cov(e) = V,

in which e is independent of z[k+1] and of every later sample. Smoothing is following links backwards.
A link is stored as the rows of Aᵀ, then those of V, then a. `size` is the number of states.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kalrx.compiled.jit import Doubles, exported, helper, kernel
from kalrx.theory.rows import Size, add, load, scratch, store, zeros

Flags = NDArray[np.bool_]
SPARES = 7
BAD_DRIVE, BAD_NOISE = 1, 2
_CANCELLED = 1e-12
"""A sum that is under this share of its terms is rounding."""
_SPENT = 4e-15
"""The same, for what factoring leaves of a variance."""
_SETTLED = 2e-14
"""A step that changes a factor or a covariance by under this share will be repeated exactly."""
_SLACK = 1e-6
"""How far, in correlation, a matrix may be from a covariance. Single precision passes."""


@helper
def _root(size: Size, matrix: Doubles, rest: Doubles, root: Doubles) -> bool:
    """rootᵀ·root = matrix, by Cholesky's method with pivoting. False if it is no covariance."""
    n, good, floor = len(size), True, 0.0
    for i in range(n):
        floor = max(floor, _SPENT * matrix[i, i])
        rest[n, i] = 1 / matrix[i, i] if matrix[i, i] > 1e-300 else 0.0
        store(rest, i, load(size, matrix, i))
    for column in range(n):
        pivot, most = 0, 0.0
        for i in range(n):
            if rest[i, i] * rest[n, i] > most:
                pivot, most = i, rest[i, i] * rest[n, i]
        scale = 1 / np.sqrt(rest[pivot, pivot]) if most > _SPENT else 0.0
        row = add(zeros(size), scale, load(size, rest, pivot))
        store(root, column, row)
        for i in range(n):
            store(rest, i, add(load(size, rest, i), -root[column, i], row))
    for i in range(n):
        for j in range(n):
            left = max(abs(rest[i, j]) - floor, 0.0) / _SLACK
            good &= left * left <= abs(matrix[i, i] * matrix[j, j])
    return good


@kernel
def _decorrelate(noise: Doubles, y: Doubles, factor: Doubles) -> bool:
    """L·D·Lᵀ = noise among the sensors that are present, with D on L's diagonal. False if no covariance."""
    for i in range(len(y)):
        for j in range(i + 1):
            factor[i, j] = 0
            if y[i] != y[i] or y[j] != y[j]:
                continue
            rest, slack = noise[i, j], _SLACK * np.sqrt(abs(noise[i, i] * noise[j, j]))
            for k in range(j):
                rest -= factor[i, k] * factor[j, k] * factor[k, k]
            if abs(noise[i, j] - noise[j, i]) > slack:
                return False
            if i == j:
                if rest < -100 * slack:
                    return False
                factor[i, i] = rest if rest > 10 * _SPENT * noise[i, i] else 0.0
            elif factor[j, j]:
                factor[i, j] = rest / factor[j, j]
            elif abs(rest) > 100 * slack:
                return False
    return True


@helper
def _product(size: Size, weights: Doubles, matrix: Doubles) -> Any:
    """weights · matrix, as a row."""
    total = zeros(size)
    for p in range(len(size)):
        total = add(total, weights[p], load(size, matrix, p))
    return total


@helper
def _advance(size: Size, moves: Doubles, exact: bool, x: Doubles, work: Doubles) -> None:
    """Multiplies the factor by F, given Fᵀ. What was `exact` is not blurred by rounding."""
    n = len(size)
    for j in range(n):
        store(work, 0, load(size, x, j))
        store(x, j, _product(size, work[0], moves))
        for i in range(n if exact else 0):
            terms = 0.0
            for p in range(n):
                terms += abs(work[0, p] * moves[p, i])
            x[j, i] *= abs(x[j, i]) > _CANCELLED * terms


@helper
def _reflect(size: Size, x: Doubles, z: Doubles) -> None:
    """Householder's reflections, from [F·S, G; I, 0] to [S, 0; A, B] with S triangular."""
    n = len(size)
    for i in range(n):
        square, along_x, along_z = 0.0, zeros(size), zeros(size)
        for j in range(i, 2 * n):
            square += x[j, i] * x[j, i]
            along_x = add(along_x, x[j, i], load(size, x, j))
            along_z = add(along_z, x[j, i], load(size, z, j))
        norm = np.copysign(np.sqrt(square), x[i, i])
        scale = -1 / (square + norm * x[i, i]) if square > 1e-290 else 0.0
        along_x, along_z = add(along_x, norm, load(size, x, i)), add(along_z, norm, load(size, z, i))
        for j in range(i, 2 * n):
            weight = (x[j, i] + norm if j == i else x[j, i]) * scale
            store(x, j, add(load(size, x, j), weight, along_x))
            store(z, j, add(load(size, z, j), weight, along_z))
    for j in range(n):
        sign = np.copysign(1.0, x[j, j])
        store(x, j, add(zeros(size), sign, load(size, x, j)))
        store(z, j, add(zeros(size), sign, load(size, z, j)))
        for i in range(j):
            x[j, i] = 0


@helper
def _observe(size: Size, row: Doubles, noise: float, x: Doubles, z: Doubles, gains: Doubles) -> None:
    """Givens rotations for a sample of row·x. `gains` gets those of x and z, and then 1 / its deviation."""
    n, square, deviation, gain_x, gain_z = len(size), noise, np.sqrt(noise), zeros(size), zeros(size)
    for back in range(n):
        j, seen, terms = n - 1 - back, 0.0, 0.0
        for i in range(n):
            seen += row[i] * x[j, i]
        if not noise:
            for i in range(n):
                terms += abs(row[i] * x[j, i])
        if abs(seen) <= _CANCELLED * terms + 1e-150:
            continue
        square += seen * seen
        scale = 1 / np.sqrt(square)
        cosine, sine, deviation = deviation * scale, seen * scale, square * scale
        old_x, old_z = load(size, x, j), load(size, z, j)
        store(x, j, add(add(zeros(size), cosine, old_x), -sine, gain_x))
        store(z, j, add(add(zeros(size), cosine, old_z), -sine, gain_z))
        gain_x = add(add(zeros(size), sine, old_x), cosine, gain_x)
        gain_z = add(add(zeros(size), sine, old_z), cosine, gain_z)
        if not noise:
            store(gains, 0, old_x)
            for i in range(n):
                x[j, i] *= abs(x[j, i]) > _CANCELLED * abs(cosine * gains[i])
    store(gains, 0, gain_x)
    store(gains, 1, gain_z)
    gains[2 * n] = 1 / deviation if square else 0.0


@helper
def _correct(size: Size, row: Doubles, gains: Doubles, x: Doubles, z: Doubles) -> float:
    """Moves the means by the sample, which is row[n]. Gives its whitened innovation."""
    n, miss = len(size), row[len(size)]
    for i in range(n):
        miss -= row[i] * x[2 * n, i]
    white = miss * gains[2 * n]
    store(x, 2 * n, add(load(size, x, 2 * n), white, load(size, gains, 0)))
    store(z, 2 * n, add(load(size, z, 2 * n), white, load(size, gains, 1)))
    return white


@helper
def _unchanged(size: Size, new: Doubles, old: Doubles) -> bool:
    for i in range(len(size)):
        for j in range(len(size)):
            if not abs(new[j, i] - old[j, i]) <= _SETTLED * (abs(new[j, i]) + new[i, i]):
                return False
    return True


@helper
def _gram(size: Size, a: Doubles, b: Doubles, out: Doubles) -> None:
    """aᵀ·b."""
    for i in range(len(size)):
        total = zeros(size)
        for p in range(len(size)):
            total = add(total, a[p, i], load(size, b, p))
        store(out, i, total)


@helper
def _copy(size: Size, count: int, source: Doubles, out: Doubles) -> None:
    for i in range(count):
        store(out, i, load(size, source, i))


@helper
def _clear(size: Size, link: Doubles, ones: int) -> None:
    """All zero, but for an identity matrix from row `ones`."""
    for i in range(2 * len(size) + 1):
        store(link, i, zeros(size))
    for i in range(len(size)):
        link[ones + i, i] = 1


@exported
def forward(
    size: Size,
    spare: Doubles,
    y: Doubles,
    f: Doubles,
    q: Doubles,
    c: Doubles,
    r: Doubles,
    mean: Doubles,
    start: Doubles,
    factor: Doubles,
    rows: Doubles,
    gains: Doubles,
    repeats: Flags,
    state: Doubles,
    spread: Doubles,
    innovation: Doubles,
    links: Doubles,
) -> tuple[int, int]:
    """The filter. `spread` gets Sᵀ if there are `links` to fill, and otherwise the covariance.

    A matrix that does not vary has one entry in time. Gives what was bad, or 0, and at which sample.
    `x` and `z` hold what each of 2n standard variables adds to the state and to the last z, then the means.
    Once a constant model's factor has settled only the means move, and `repeats` marks those samples.
    """
    n, m, exact = len(size), y.shape[1], False
    x, z, work = scratch(size, spare[0]), scratch(size, spare[1]), scratch(size, spare[2])
    root, moves, identity = scratch(size, spare[3]), scratch(size, spare[4]), scratch(size, spare[5])
    before, settled, constant = scratch(size, spare[6]), False, max(len(f), len(q), len(c), len(r)) == 1
    _clear(size, x, n)
    _clear(size, identity, 0)
    for i in range(n):
        x[2 * n, i] = mean[i]
    for k in range(len(y)):
        if (k < 2 or len(q) > 1) and not _root(size, q[min(k, len(q)) - 1] if k else start, work, root):
            return BAD_DRIVE, k - 1
        if k:
            for i in range(n if k <= len(f) else 0):
                for j in range(n):
                    moves[j, i] = f[k - 1, i, j]
            store(x, 2 * n, _product(size, x[2 * n], moves))
        fresh = k == 0 or len(r) > 1
        for s in range(m):
            fresh |= (y[k, s] != y[k, s]) != (y[k - 1, s] != y[k - 1, s])
        repeats[k] = settled = settled and not fresh
        if settled:
            store(z, 2 * n, zeros(size))
        else:
            if k:
                _copy(size, n, x, before)
                _advance(size, moves, exact, x, work)
            _copy(size, n, root, x[n:])
            _copy(size, 2 * n + 1, identity, z)
            _reflect(size, x, z)
        if fresh and not _decorrelate(r[min(k, len(r) - 1)], y[k], factor):
            return BAD_NOISE, k
        readout = c[min(k, len(c) - 1)]
        for s in range(m):
            innovation[k, s] = value = y[k, s]
            if value != value:
                continue
            row = load(size, readout, s)
            for earlier in range(s):
                if factor[s, earlier]:
                    row = add(row, -factor[s, earlier], load(size, rows[earlier:], 0))
                    value -= factor[s, earlier] * rows[earlier, n]
            store(rows[s:], 0, row)
            rows[s, n] = value
            if not factor[s, s]:
                exact = True
                for i in range(n):
                    rows[s, i] *= abs(rows[s, i]) > _CANCELLED * abs(readout[s, i])
            if not settled:
                _observe(size, rows[s], factor[s, s], x, z, gains[s])
            innovation[k, s] = _correct(size, rows[s], gains[s], x, z)
        store(state, k, load(size, x, 2 * n))
        if len(links):
            link = links[k - 1]
            _copy(size, n, x, spread[k])
            _copy(size, n, z, link)
            if settled:
                _copy(size, n, links[k - 2, n:], link[n:])
            else:
                _gram(size, z[n:], z[n:], link[n:])
            store(link, 2 * n, load(size, z, 2 * n))
        elif settled:
            _copy(size, n, spread[k - 1], spread[k])
        else:
            _gram(size, x, x, spread[k])
        settled = settled or (constant and k > 0 and _unchanged(size, x, before))
    return 0, 0


@helper
def _carry(size: Size, moves: Doubles, known: Doubles, out: Doubles, work: Doubles) -> None:
    """From the covariance and mean of z, in a link's last rows, to those of movesᵀ·z."""
    n = len(size)
    for i in range(n + 1):
        store(work, i, _product(size, known[n + i], moves))
    _gram(size, moves, work, out[n:])
    store(out, 2 * n, load(size, work, n))


@helper
def _follow(size: Size, link: Doubles, known: Doubles, out: Doubles, work: Doubles) -> None:
    _carry(size, link, known, out, work)
    for i in range(len(size), 2 * len(size) + 1):
        store(out, i, add(load(size, out, i), 1.0, load(size, link, i)))


@helper
def _give(size: Size, known: Doubles, out: Doubles, work: Doubles, state: Doubles, spread: Doubles) -> None:
    """From z to x. `spread` holds Sᵀ until now."""
    n = len(size)
    _carry(size, spread, known, out, work)
    store(state, 0, add(load(size, state, 0), 1.0, load(size, out, 2 * n)))
    _copy(size, n, out[n:], spread)
    for i in range(n):
        for j in range(i):
            spread[j, i] = out[n + i, j]


@exported
def backward(
    size: Size, spare: Doubles, repeats: Flags, links: Doubles, state: Doubles, spread: Doubles
) -> None:
    """Turns `forward`'s results into those given all the samples."""
    known, out, work = scratch(size, spare[0]), scratch(size, spare[1]), scratch(size, spare[2])
    n, settled = len(size), False
    _clear(size, known, n)
    for k in range(len(state) - 1, -1, -1):
        settled = settled and repeats[k + 1]
        if settled:
            store(state, k, add(load(size, state, k), 1.0, _product(size, known[2 * n], spread[k])))
            _copy(size, n, spread[k + 1], spread[k])
            link = links[k - 1]
            store(known, 2 * n, add(load(size, link, 2 * n), 1.0, _product(size, known[2 * n], link)))
            continue
        _give(size, known, out, work, state[k], spread[k])
        if k:
            _follow(size, links[k - 1], known, out, work)
            settled = repeats[k] and _unchanged(size, out[n:], known[n:])
            _copy(size, n + 1, out[n:], known[n:])


@helper
def _join(size: Size, outer: Doubles, inner: Doubles, out: Doubles, work: Doubles) -> None:
    """The link that is `inner` and then `outer`. `out` is neither of them."""
    _follow(size, outer, inner, out, work)
    for i in range(len(size)):
        store(out, i, _product(size, inner[i], outer))
        for j in range(len(size)):
            if abs(out[i, j]) < 1e-100:  # Denormal numbers are slow.
                out[i, j] = 0


@exported
def lagged(
    size: Size, spare: Doubles, lag: int, links: Doubles, held: Doubles, state: Doubles, spread: Doubles
) -> None:
    """The same, given `lag` more samples. The work does not grow with the lag.

    Every window that starts in a block of `lag` samples crosses the block's end. One sweep joins the links
    after that end, and another those before it.
    """
    joined, other = scratch(size, spare[0]), scratch(size, spare[1])
    known, work = scratch(size, spare[2]), scratch(size, spare[3])
    for first in range(0, len(state), lag):
        end = min(first + lag, len(state))
        _clear(size, joined, 0)
        for k in range(end, end + lag):
            if k >= first + lag:
                _clear(size, known, len(size))
                _follow(size, joined, known, held[k - lag - first], work)
            _join(size, joined, links[k], other, work)
            joined, other = other, joined
        _clear(size, joined, 0)
        for k in range(end - 1, first - 1, -1):
            _join(size, links[k], joined, other, work)
            joined, other = other, joined
            _follow(size, joined, held[k - first], known, work)
            _give(size, known, known, work, state[k], spread[k])
