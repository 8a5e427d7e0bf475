"""`track` against the joint Gaussian of all states and samples."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

from kalrx import KalrxError
from kalrx.theory import track

COUNT = 14


def scene(n, m, ranks, seed=0):
    """Samples with gaps, from a model that varies. `ranks` are of the start, the drive and the noise."""
    rng = np.random.default_rng(seed)
    f, c = rng.standard_normal((COUNT, n, n)) / n**0.5, rng.standard_normal((COUNT, m, n))
    start, drive, noise = (
        rng.standard_normal(shape) for shape in ((n, ranks[0]), (COUNT, n, ranks[1]), (COUNT, m, ranks[2]))
    )
    mean, y = rng.standard_normal(n), np.zeros((COUNT, m))
    x = mean + start @ rng.standard_normal(ranks[0])
    for k in range(COUNT):
        y[k] = c[k] @ x + noise[k] @ rng.standard_normal(ranks[2])
        x = f[k] @ x + drive[k] @ rng.standard_normal(ranks[1])
    y[rng.random(y.shape) < 0.2] = y[5] = np.nan
    keys = {"dynamics": f, "readout": c, "initial": (mean, start @ start.T)}
    return y, keys | {"drive": drive @ drive.swapaxes(1, 2), "noise": noise @ noise.swapaxes(1, 2)}


def joint(keys):
    """The mean and covariance of the stacked states, the matrix that observes them, and the samples' own."""
    mean, start = keys["initial"]
    steps = np.eye(COUNT * len(mean))
    steps[len(mean) :, : -len(mean)] -= linalg.block_diag(*keys["dynamics"][:-1])
    paths, seen = np.linalg.inv(steps), linalg.block_diag(*keys["readout"])
    prior = paths @ linalg.block_diag(start, *keys["drive"][:-1]) @ paths.T
    return (
        paths[:, : len(mean)] @ mean,
        prior,
        seen,
        seen @ prior @ seen.T + linalg.block_diag(*keys["noise"]),
    )


@pytest.mark.parametrize(
    ("n", "m", "ranks"),
    [
        (2, 1, (2, 2, 1)),
        (2, 3, (2, 2, 3)),
        (2, 2, (0, 1, 1)),
        (2, 3, (1, 1, 0)),
        (2, 1, (2, 0, 0)),
        (5, 4, (5, 5, 4)),
        (5, 4, (3, 2, 1)),
    ],
)
def test_every_lag_gives_the_posterior(n, m, ranks):
    y, keys = scene(n, m, ranks)
    mean, prior, seen, total = joint(keys)
    for lag in -99, -3, -1, 0, 1, 4, 8, 99, None:
        got = track(y, **keys, lag=lag)
        for k in range(COUNT):
            used = (~np.isnan(y) & (np.arange(COUNT) <= k + (COUNT if lag is None else lag))[:, None]).ravel()
            own = slice(k * n, k * n + n)
            cross = prior[own] @ seen[used].T
            gain = cross @ np.linalg.pinv(total[used][:, used], 1e-12, hermitian=True)
            expected = mean[own] + gain @ (y.ravel() - seen @ mean)[used]
            np.testing.assert_allclose(got.state[k], expected, atol=1e-6)
            np.testing.assert_allclose(got.covariance[k], prior[own, own] - gain @ cross.T, atol=1e-6)


def test_the_innovations_are_the_samples_over_their_cholesky_factor():
    y, keys = scene(2, 3, (2, 1, 3))
    (mean, _, seen, total), used = joint(keys), ~np.isnan(y.ravel())
    expected = np.full(y.size, np.nan)
    expected[used] = np.linalg.solve(
        np.linalg.cholesky(total[used][:, used]), (y.ravel() - seen @ mean)[used]
    )
    np.testing.assert_allclose(track(y, **keys).innovation.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize("ranks", [(2, 2, 3), (1, 1, 2)])
def test_a_constant_model_settles_and_unsettles_as_if_it_varied(ranks):
    keys, y = scene(2, 3, ranks)[1], np.random.default_rng(0).standard_normal((900, 3))
    y[200] = y[400:600, 1] = np.nan
    constant = {key: value[0] for key, value in keys.items() if key != "initial"}
    repeated = {key: np.broadcast_to(value, (len(y), *value.shape)) for key, value in constant.items()}
    for lag in -2, 0, 3, 150, None:
        got, expected = (track(y, **keys | each, lag=lag) for each in (constant, repeated))
        for name, values in vars(expected).items():
            np.testing.assert_allclose(getattr(got, name), values, atol=1e-10)


def test_a_precise_line_from_a_vague_start_keeps_its_digits():
    """The variances span twenty decades, which costs ten digits. The reference is in exact fractions."""
    count, vague, noise = 200, 10**12, Fraction(1, 10**8)
    y = 3 + 0.5 * np.arange(count) + 1e-4 * np.random.default_rng(0).standard_normal(count)
    line = {"dynamics": [[1, 1], [0, 1]], "drive": np.zeros((2, 2)), "readout": [1, 0], "noise": float(noise)}
    got = track(y, **line, initial=([0, 0], vague * np.eye(2)), lag=None)
    a, b, d = (sum(k**power for k in range(count)) / noise for power in range(3))
    a, d = a + Fraction(1, vague), d + Fraction(1, vague)
    covariance = np.array([[d, -b], [-b, a]]) / (a * d - b * b)
    state = covariance @ [sum(Fraction(y[k]) * k**power for k in range(count)) / noise for power in (0, 1)]
    np.testing.assert_allclose(got.covariance[0], covariance.astype(float), rtol=1e-5)
    np.testing.assert_allclose(got.state[0], state.astype(float), rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"samples": np.zeros((3, 1, 1))}, r"samples: should have shape \(N,\) or \(N, m\)"),
        ({"samples": [0, np.inf]}, "row 1 is infinite"),
        ({"samples": [1j]}, "should be real numbers"),
        ({"dynamics": np.eye(3)}, r"dynamics: should have shape \(2, 2\) or \(14, 2, 2\)"),
        ({"drive": np.zeros((2, 2, COUNT))}, "drive: should have shape"),
        ({"readout": [[1, 0], [1]]}, "of one length"),
        ({"readout": [1, np.nan]}, "readout: is NaN"),
        ({"drive": [[1, 2], [2, 1]]}, "drive: is no covariance"),
        ({"drive": [[1, 0.5], [0, 1]]}, "drive: is no covariance"),
        ({"noise": np.where(np.arange(COUNT) == 7, -1, 1)[:, None, None]}, "no covariance at sample 7"),
        ({"initial": ([0, 0], -np.eye(2))}, "initial: is no covariance"),
        ({"initial": np.eye(2)}, "should be a pair"),
        ({"initial": ([0, 0], 1)}, "should have shapes"),
        ({"lag": 0.5}, "lag: should be a whole number"),
        ({"dynamics": 1e100 * np.eye(2), "readout": [0, 0]}, "grows too large"),
    ],
)
def test_refusals(change, reason):
    with pytest.raises(KalrxError, match=reason):
        track(**scene(2, 1, (2, 2, 1))[1] | {"samples": np.zeros(COUNT)} | change)


@pytest.mark.parametrize("count", [0, 1])
def test_the_shortest_records(count):
    one = np.eye(2)
    got = track(
        np.ones((count, 2)), dynamics=one, drive=one, readout=one, noise=one, initial=([0, 0], one), lag=3
    )
    np.testing.assert_allclose(got.state, np.full((count, 2), 0.5))
