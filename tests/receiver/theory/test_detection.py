import numpy as np
import pytest
from scipy import linalg, stats

from gaussian import stated, transmit, without
from kalrx import ConfigError
from kalrx.simulate import add_noise, draw, modulate
from kalrx.theory import Detector, autocovariance, choose

HUM = {"order": 1, "corner": 60, "variance": 0.7}
WEAK = {"order": 2, "corner": 20, "variance": 0.3}
PULSE = 0.5 * np.sin(np.arange(40) ** 2 / 40)


def model(colored, known, mode="baseband", **more):
    config = stated(
        mode, message=WEAK, noise={"variance": 0.5} | ({"colored": HUM} if colored else {}), **more
    )
    return Detector(without(config, "message"), PULSE) if known else Detector(config)


def noise_covariance(colored, count):
    return 0.5 * np.eye(count) + colored * linalg.toeplitz(autocovariance(HUM, 1000, count))


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("colored", [False, True])
def test_the_ratio_is_that_of_the_two_gaussian_densities(colored, known):
    y, noise = np.random.default_rng(0).standard_normal(50), noise_covariance(colored, 50)
    mean = np.r_[PULSE, np.zeros(10)] * known
    total = noise + (not known) * linalg.toeplitz(autocovariance(WEAK, 1000, 50))
    density = stats.multivariate_normal.logpdf
    expected = [
        density(y[:n], mean[:n], total[:n, :n]) - density(y[:n], cov=noise[:n, :n]) for n in range(1, 51)
    ]
    detector = model(colored, known)
    for size in 50, 7:
        ratios = np.concatenate([detector.process(y[at : at + size]) for at in range(0, 50, size)])
        np.testing.assert_allclose(ratios, expected, atol=1e-4)
        detector.restart()
    if known:
        weights = np.linalg.solve(noise[:40, :40], PULSE)
        np.testing.assert_allclose(
            detector.slide(y), np.correlate(y, weights) - weights @ PULSE / 2, atol=1e-5
        )


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("colored", [False, True])
def test_the_predicted_roc_is_the_simulated_one(colored, known):
    detector, trials = model(colored, known), 1000
    roc, (absent, present) = detector.roc(60), detector.simulate(60, trials, np.random.default_rng(1))
    for chance in 0.02, 0.2, 0.6:
        threshold = roc.threshold(false_alarm=chance)
        for ratios, expected in (absent, chance), (present, roc.detection(threshold)):
            spread = (expected * (1 - expected) / trials) ** 0.5
            assert np.mean(ratios > threshold) == pytest.approx(expected, abs=4 * spread + 1e-3)


@pytest.mark.parametrize("format", ["cf32_le", "rf32_le"])
@pytest.mark.parametrize("phase", [0.7, None])
def test_on_a_carrier_noise_alone_raises_the_predicted_false_alarms(phase, format):
    config, rng = stated("dsb", message=WEAK, phase=phase, format=format), np.random.default_rng(2)
    detector = Detector(config)
    roc, ratios = detector.roc(200), []
    for present in 0, 1:
        y = add_noise(present * modulate(draw(WEAK, 1000, 200_000, rng), config), 0.5, rng)
        ratios.append([detector.restart() or detector.process(each)[-1] for each in y.reshape(-1, 200)])
    threshold = roc.threshold(false_alarm=0.1)
    assert np.mean(ratios[0] > np.float64(threshold)) == pytest.approx(0.1, abs=0.04)
    assert np.mean(ratios[1] > np.float64(threshold)) == pytest.approx(roc.detection(threshold), abs=0.06)


@pytest.mark.parametrize("corner", [0.5, 5, 100])
def test_long_windows_continue_the_exact_roc(corner):
    detector = Detector(stated(message={"order": 2, "corner": corner, "variance": 0.05}))
    exact, long = (detector.roc(count) for count in (1024, 1026))
    threshold = exact.threshold(false_alarm=1e-4)
    assert long.false_alarm(threshold) == pytest.approx(1e-4, rel=0.3)
    assert long.detection(threshold) == pytest.approx(exact.detection(threshold), abs=0.03)


def test_a_white_signal_has_the_chi_square_tail_far_out():
    roc = Detector(stated(message={"kind": "arma", "drive": 0.5})).roc(20)
    for chance in 0.5, 1e-3, 1e-12:
        assert roc.false_alarm(stats.chi2.isf(chance, 20) / 4 - 10 * np.log(2)) == pytest.approx(
            chance, rel=0.01
        )


def test_each_rule_minimises_its_own_risk():
    roc, grid = model(False, False).roc(30), np.linspace(-3, 3, 301)
    alarms, misses = np.transpose([(roc.false_alarm(each), 1 - roc.detection(each)) for each in grid])
    risks = {
        "bayes": 0.8 * alarms + 0.2 * 3 * misses,
        "map": 0.8 * alarms + 0.2 * misses,
        "minimax": np.maximum(alarms, 3 * misses),
    }
    for rule, risk in risks.items():
        assert roc.threshold(rule, prior=0.2, miss_cost=3) == pytest.approx(grid[np.argmin(risk)], abs=0.1)


def test_the_right_one_of_several_models_is_chosen():
    configs = [stated(message={"order": 2, "corner": corner}) for corner in (3, 30, 200)]
    detectors = [Detector(each) for each in configs]
    for number, config in enumerate(configs, 1):
        assert choose(detectors, transmit(config, 2000)[1])[number] > 0.99
    assert choose(detectors, add_noise(np.zeros(2000), 0.5, np.random.default_rng(0)))[0] > 0.99
    np.testing.assert_allclose(choose(detectors, [np.nan], [1, 2, 3, 4]), [0.1, 0.2, 0.3, 0.4])
    with pytest.raises(ConfigError, match="same in every model"):
        choose([detectors[0], Detector(stated(noise=2))], [0.0])


def test_with_no_white_noise_the_ratio_is_that_of_the_two_densities():
    """Both processes are differentiable, as in Geesey and Kailath's section 6."""
    hum = HUM | {"order": 2}
    detector = Detector(stated(message=WEAK | {"corner": 100}, noise={"variance": 0, "colored": hum}))
    noise, wanted = (
        linalg.toeplitz(autocovariance(each, 1000, 60)) for each in (hum, WEAK | {"corner": 100})
    )
    y, density = draw(hum, 1000, 60, np.random.default_rng(0)), stats.multivariate_normal.logpdf
    expected = [
        density(y[:n], cov=(noise + wanted)[:n, :n]) - density(y[:n], cov=noise[:n, :n]) for n in range(1, 61)
    ]
    np.testing.assert_allclose(detector.process(y), expected, atol=1e-3)


@pytest.mark.parametrize("count", [60, 1600])
def test_with_no_white_noise_the_predicted_roc_is_the_simulated_one(count):
    slow = {"order": 1, "corner": 1}
    detector = Detector(
        stated(message=slow | {"variance": 2 / count**0.5}, noise={"variance": 0, "colored": slow})
    )
    roc, (absent, present) = detector.roc(count), detector.simulate(count, 800, np.random.default_rng(0))
    threshold = roc.threshold(false_alarm=0.2)
    assert np.mean(absent > threshold) == pytest.approx(0.2, abs=0.06)
    assert np.mean(present > threshold) == pytest.approx(roc.detection(threshold), abs=0.06)


@pytest.mark.parametrize("white", [0, 0.5])
@pytest.mark.parametrize("differences", [0, 1])
def test_beside_a_known_signal_the_message_is_background(differences, white):
    """One that drifts is the limit of a background whose first level is unknown."""
    message = {"kind": "arma", "ar": [0.8], "drive": 0.3}
    config = stated(message=message | {"differences": differences}, noise=white)
    detector = Detector(config if white else without(config, "noise"), PULSE)
    noise, sums = linalg.toeplitz(autocovariance(message, 1000, 50)), np.tri(50)
    noise = (sums @ noise @ sums.T + 1e7 if differences else noise) + white * np.eye(50)
    y, pulse = np.random.default_rng(0).standard_normal(50) + 3, np.r_[PULSE, np.zeros(10)]
    weights = np.linalg.solve(noise, pulse)
    ratios = [detector.process(each) for each in np.split(y, [1, 1, 20])]
    assert ratios[-1][-1] == pytest.approx(weights @ (y - pulse / 2), abs=1e-3)
    energy = weights @ pulse
    assert detector.roc(50).false_alarm(0) == pytest.approx(stats.norm.sf(energy**0.5 / 2), rel=1e-3)
    weights = np.linalg.solve(noise[:40, :40], PULSE)
    np.testing.assert_allclose(detector.slide(y), np.correlate(y, weights) - weights @ PULSE / 2, atol=1e-3)
