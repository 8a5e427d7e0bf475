import numpy as np
import pytest

from kalrx import Receiver, simulate


@pytest.mark.parametrize(
    ("order", "corner", "noise"), [(1, 0.01, 1), (4, 0.05, 1e-8), (8, 1e-4, 1e-3), (16, 0.2, 0.1)]
)
def test_the_filter_in_blocks_is_the_filter_sample_by_sample(order, corner, noise):
    model, rng = {"order": order, "corner": corner}, np.random.default_rng(0)
    config = {
        "sample_rate": 1,
        "mode": "baseband",
        "message": model,
        "amplitude": 1,
        "noise": {"variance": noise},
        "lag": 9,
    }
    samples = simulate.add_noise(simulate.draw(model, 1, 20_000, rng), noise, rng)
    samples[19_000] = np.nan
    whole, receiver = Receiver(config).process(samples), Receiver(config)
    parts = [receiver.process(part) for part in np.split(samples, 400)]
    difference = np.concatenate([part.estimate for part in parts]) - whole.estimate
    assert np.mean(difference[100:] ** 2) < 1e-3 * whole.error_variance
    assert parts[-1].status["innovation_variance"] == pytest.approx(
        whole.status["innovation_variance"], rel=0.02
    )
