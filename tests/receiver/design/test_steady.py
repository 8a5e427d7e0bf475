"""Predicted errors against the continuous-time values of Van Trees' examples, at a rate where they meet."""

import numpy as np
import pytest
from scipy import linalg

from gaussian import ONE_POLE, predicted, stated
from kalrx import Config, Receiver
from kalrx.design.observation import Observation, message_process
from kalrx.design.steady import Steady

RATE = 50_000


def continuous(density, message=ONE_POLE, noise=None, **more):
    return stated("baseband", RATE, message, {"variance": density * RATE} | (noise or {}), **more)


def close(value):
    return pytest.approx(value, rel=5e-4)


@pytest.mark.parametrize(
    ("snr", "zero", "tenth", "infinite", "early", "ahead"),
    [
        (10, 0.463325, 0.384867, 0.301511, 0.809036, 0.560608),
        (100, 0.180998, 0.110423, 0.099504, 0.311822, 0.329457),
        (1000, 0.061277, 0.031660, 0.031607, 0.066173, 0.231439),
    ],
)
def test_one_pole(snr, zero, tenth, infinite, early, ahead):
    assert predicted(continuous(2 / snr, lag=0)) == close(zero)
    assert predicted(continuous(2 / snr, lag=0.1)) == close(tenth)
    assert predicted(continuous(2 / snr, infinite_lag=True)) == close(infinite)
    assert predicted(continuous(2 / snr, lag=-0.1)) == close(ahead)
    started = Receiver(continuous(2 / snr, lag=0, exact_start=True)).process(np.zeros(RATE // 20))
    assert started.error_variance == close(early)


@pytest.mark.parametrize(
    ("order", "zero", "infinite"), [(2, 0.043905, 0.014461), (3, 0.031776, 0.008601), (4, 0.027335, 0.006662)]
)
def test_butterworth(order, zero, infinite):
    message = ONE_POLE | {"order": order}
    assert predicted(continuous(0.01, message, lag=0)) == close(zero)
    assert predicted(continuous(0.01, message, infinite_lag=True)) == close(infinite)


INTEGRATOR = {"numerator": [5], "denominator": [1, 0]}
INTEGRAL = {"kind": "integrated", "of": ONE_POLE, "gain": 5}
SLOPE = {"numerator": [0.2, 0]}
COLORED = {"colored": {"order": 1, "corner": 10 / (2 * np.pi), "variance": 0.5}}
SENSORS = [{"gain": 1, "noise": 0.02 * RATE}, {"gain": 0.5, "noise": 0.01 * RATE}]
WALK = {"kind": "state_space", "time": "discrete", "dynamics": [[0.9]], "drive": [[1]], "readout": [1]}


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        (continuous(0.01, {"kind": "wiener", "diffusion": 1}), 0.1),
        (continuous(0.01, prefilter=INTEGRATOR), 0.285351),
        (continuous(0.01, INTEGRAL), 0.109340),
        (continuous(0.01, INTEGRAL, operation=SLOPE), 0.285351),
        (continuous(0.01, noise=COLORED), 0.301641),
        (continuous(0, noise=COLORED), 0.249378),
        (continuous(1, sensors=SENSORS), 0.150509),
        (stated(rate=1, message=WALK, noise=1), 0.59740729),
        (stated(rate=1, message={"kind": "arma", "ar": [0.9]}, noise=1, lag=-1), 1.4838999),
    ],
)
def test_examples(config, expected):
    assert predicted({"lag": 0} | config) == close(expected)


@pytest.mark.parametrize("correlation", [-0.8, 0.6])
def test_correlated_noise_against_scipys_continuous_riccati(correlation):
    cross = [[correlation * np.sqrt(2 * 0.01)]]
    expected = linalg.solve_continuous_are([[-1.0]], [[1.0]], [[2.0]], [[0.01]], s=cross)[0, 0]
    assert predicted(continuous(0.01, noise={"correlation": correlation}, lag=0)) == close(expected)


@pytest.mark.parametrize(
    ("order", "corner", "noise"), [(8, 1e-4, 1), (8, 1e-4, 1e-6), (16, 1e-6, 10), (32, 0.01, 1e-4)]
)
def test_poles_crowded_at_one_against_the_spectral_formulas(order, corner, noise):
    config = Config.parse(stated(rate=1, message={"order": order, "corner": corner}))
    steady = Steady(Observation(message_process(config, 1), noise).system())
    cycles = np.linspace(0, 30 * corner, 30_001)
    density = np.sinc(1 / (2 * order)) / (2 * corner) / (1 + (cycles / corner) ** (2 * order))
    szego = noise * np.exp(2 * np.trapezoid(np.log1p(density / noise), cycles))
    assert steady.error(0) == pytest.approx(noise * (1 - noise / szego), rel=1e-5)
    wiener = 2 * np.trapezoid(density * noise / (density + noise), cycles)
    assert steady.least_error == pytest.approx(wiener, rel=1e-5)
