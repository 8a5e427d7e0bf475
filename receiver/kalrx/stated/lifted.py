"""The linear steady Kalman filter, sixteen samples at a time.

Within a block the innovations are a triangular matrix times the observations, less a term for the
state, so only the state's update is serial. The state stays in float64.
"""

from kalrx.compiled.jit import Doubles, Floats, exported, f32, helper
from kalrx.compiled.lanes import WIDTH, fma, load, splat, store, totals


@helper
def _triangle(tables: Floats, first: int, x: Floats, at: int, start):  # type: ignore[no-untyped-def]
    other, part = splat(0), x[at:]
    for j in range(0, WIDTH, 2):
        start = fma(splat(part[j]), load(tables, (first + j) * WIDTH), start)
        other = fma(splat(part[j + 1]), load(tables, (first + j + 1) * WIDTH), other)
    return fma(other, splat(1), start)


@exported
def run(
    y: Floats, tables: Floats, leap: Doubles, loudest: float, state: Doubles, tally: Doubles, out: Floats
) -> int:
    """As `kalman.run`, until a block is short, has a missing sample, or has more power than `loudest`.

    Gives how many samples it did.

    The rows of `tables` are what each observation adds to the innovations, what each innovation adds to
    the readouts, what each state adds to either, and what the innovations add to each state.
    """
    order, zero, prior, innovation, done = len(leap), splat(0), out[0], out[1], 0
    x, new, keep = state[:order], state[len(state) // 2 :], (1 - tally[0]) ** WIDTH
    spread, evidence, fading, weight = zero, zero, splat(keep), 1.0
    for at in range(0, len(y) - WIDTH + 1, WIDTH):
        seen = load(y, at)
        power = totals(fma(seen, seen, zero), zero)[0]
        if not power > 1e-36:  # Missing, or so silent that float32 would go denormal.
            if power != power or abs(x[0]) > 1e-24:
                break
            for i in range(order):
                x[i] = 0
        if power > loudest:
            break
        nu, readout = _triangle(tables, 0, y, at, zero), zero
        for i in range(order):
            value = splat(f32(x[i]))
            nu = fma(value, load(tables, (2 * WIDTH + i) * WIDTH), nu)
            readout = fma(value, load(tables, (2 * WIDTH + order + i) * WIDTH), readout)
        for i in range(order):
            row, value64 = leap[i], 0.0
            for j in range(order):
                value64 += row[j] * x[j]
            new[i] = (
                value64 + totals(fma(nu, load(tables, (2 * WIDTH + 2 * order + i) * WIDTH), zero), zero)[0]
            )
        for i in range(order):
            x[i] = new[i]
        store(innovation, at, nu)
        store(prior, at, _triangle(tables, WIDTH, innovation, at, readout))
        spread = fma(nu, nu, fma(spread, fading, splat(1e-37)))
        evidence = fma(seen, seen, fma(evidence, fading, splat(1e-37)))
        weight, done = weight * keep + 1e-99, at + WIDTH
    share = (1 - keep) / WIDTH
    tally[1] = tally[1] * weight + share * totals(spread, zero)[0]
    tally[2] = tally[2] * weight + share * totals(evidence, zero)[0]
    return done
