"""Recursive least squares for the error in a steady filter's first state."""

from kalrx.compiled.jit import Doubles, Floats, exported, helper


@helper
def _advance(row: Doubles, loop: Doubles, scratch: Doubles) -> None:
    for j in range(len(row)):
        scratch[j] = 0
        for i in range(len(row)):
            scratch[j] += row[i] * loop[i, j]
    for j in range(len(row)):
        row[j] = scratch[j]


@helper
def inner(a: Doubles, b: Doubles) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@exported
def refine(
    seen: Floats,
    innovation: Floats,
    now: int,
    memory: int,
    variance: float,
    widened: float,
    loop: Doubles,
    waits: Doubles,
    paths: Doubles,
    excess: Doubles,
    state: Doubles,
    out: Floats,
) -> None:
    """`state` holds the error's estimate, its path into the innovation, and scratch.

    `excess` is its covariance. Row i of `out` gets what to add to the estimate of `waits[i]` samples ago,
    and the last two the exact innovation over its deviation, and its variance over the steady one.
    A missing innovation becomes its prediction.
    """
    error, path, spread = state[0], state[1], state[2]
    for k in range(len(innovation)):
        nu, total = innovation[k] + 0.0, variance
        if now + k < memory:
            if seen[k] == seen[k]:
                nu -= inner(path, error)
                for i in range(len(path)):
                    spread[i] = inner(excess[i], path)
                total = max(variance + inner(path, spread), 1e-30 * variance)
                for i in range(len(path)):
                    error[i] += spread[i] * nu / total
                    for j in range(len(path)):
                        excess[i, j] -= spread[i] * spread[j] / total
            else:
                innovation[k] = inner(path, error)
            _advance(path, loop, spread)
        out[len(waits), k], out[len(waits) + 1, k] = nu / (total * widened) ** 0.5, total / variance
        for i in range(len(waits)):
            age = now + k - waits[i]
            if 0 < age < memory:
                _advance(paths[i], loop, spread)
            out[i, k] = inner(paths[i], error) if 0 <= age < memory else 0.0
