"""Time `kalrx.theory.track` against statsmodels' Kalman smoother, on the same models in the same run.

Usage: python benchmarks/tracking.py [--publish]

Times are of the processor, and the best of five turns each. Both give the smoothed states and their
covariances, and statsmodels is asked for nothing else. --publish puts the table in docs/theory.md.
"""

import sys
from time import process_time

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother

from kalrx.theory import track
from report import DOCS, publish

COUNT = 30_000
SIZES = [(1, 1), (2, 1), (4, 1), (4, 2), (6, 3), (8, 2), (16, 4)]


def model(n, m, varying, rng):
    """If `varying`, all four matrices change at every sample, and 5% of the values are missing."""
    time = (COUNT,) if varying else ()
    drive, noise = rng.standard_normal((*time, n, n)), rng.standard_normal((*time, m, m))
    samples = rng.standard_normal((COUNT, m))
    samples[rng.random((COUNT, m)) < 0.05 * varying] = np.nan
    return samples, {
        "dynamics": 0.95 * np.linalg.qr(rng.standard_normal((*time, n, n)))[0],
        "drive": drive @ drive.swapaxes(-1, -2) / n,
        "readout": rng.standard_normal((*time, m, n)),
        "noise": noise @ noise.swapaxes(-1, -2) + np.eye(m),
        "initial": (np.zeros(n), np.eye(n)),
    }


def peer(samples, keys):
    n = len(keys["initial"][0])
    smoother = kalman_smoother.KalmanSmoother(samples.shape[1], n)
    smoother.bind(samples)
    names = {"transition": "dynamics", "state_cov": "drive", "design": "readout", "obs_cov": "noise"}
    for theirs, ours in names.items():
        matrix = keys[ours]
        smoother[theirs] = np.asfortranarray(np.moveaxis(matrix, 0, -1) if matrix.ndim == 3 else matrix)
    smoother["selection"] = np.eye(n)
    smoother.initialize_known(*keys["initial"])
    smoother.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
    return smoother


def timed(call, *arguments, **keys):
    began = process_time()
    result = call(*arguments, **keys)
    return process_time() - began, result


def row(n, m, varying):
    samples, keys = model(n, m, varying, np.random.default_rng(0))
    smoother, ours, theirs = peer(samples, keys), np.inf, np.inf
    first = timed(track, samples, **keys, lag=None)[0]
    for _ in range(5):
        seconds, got = timed(track, samples, **keys, lag=None)
        ours = min(ours, seconds)
        seconds, expected = timed(smoother.smooth)
        theirs = min(theirs, seconds)
    np.testing.assert_allclose(got.state, expected.smoothed_state.T, atol=1e-6)
    np.testing.assert_allclose(got.covariance, expected.smoothed_state_cov.T, atol=1e-6)
    print(f"{n} states: compiling or loading took {max(first - ours, 0):.1f} s", file=sys.stderr)
    times = [f"{each / COUNT * 1e6:.2f}" for each in (ours, theirs)]
    return [n, m, "varying, with gaps" if varying else "constant", *times, f"{theirs / ours:.1f}"]


if __name__ == "__main__":
    table = [["states", "sensors", "model", "kalrx, µs a sample", "statsmodels", "ratio"]]
    table += [row(n, m, varying) for n, m in SIZES for varying in (False, True)]
    if "--publish" in sys.argv:
        publish(DOCS / "theory.md", "tracking", table)
    else:
        print("\n".join("".join(f"{each:>20}" for each in line) for line in table))
