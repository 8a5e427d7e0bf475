"""For speed.py, under NUMBA_CPU_NAME and an empty cache: portable.py OUT.npy

Saves every mode's estimates, and prints the seconds that they took and how many heavy kernels vectorise.
"""

import re
import sys
import time

import numpy as np

import speed_jobs as jobs
from kalrx import Receiver
from kalrx.blind import estimator, sidebands
from kalrx.carrier import phase_loop, tracker
from kalrx.front import mixer, resampler, screen, tuner
from kalrx.io.samples import SampleDecoder
from kalrx.stated import kalman, lifted

STAGES = [
    screen.Screen,
    tuner.Tuner,
    mixer.Mixer,
    resampler.Resampler,
    tracker.CarrierLoop,
    phase_loop.PhaseLoop,
    sidebands.Sidebands,
    estimator.Estimator,
]
HEAVY = [kalman.polar, lifted.run, *(stage.entry.compiled for stage in STAGES)]


def main() -> None:
    (config,), _, data = jobs.band(1, 1)
    work = [(config, SampleDecoder("cu8").decode(data))]
    for mode in jobs.MODES:
        config, _, samples = jobs.stated(mode, 1 << 18)
        work += [(config, samples), ({"sample_rate": jobs.AUDIO, "mode": mode}, samples)]
    for _ in range(2):
        start = time.perf_counter()
        estimates = [Receiver(config).process(samples).estimate for config, samples in work]
    seconds = time.perf_counter() - start
    np.save(sys.argv[1], np.concatenate(estimates))
    packed = [
        re.search(r"\bv?(mul|fmadd\d+|cmp\w*)ps\b", "".join(kernel.inspect_asm().values()))
        for kernel in HEAVY
    ]
    print(seconds, f"{sum(map(bool, packed))} of {len(HEAVY)}")


if __name__ == "__main__":
    main()
