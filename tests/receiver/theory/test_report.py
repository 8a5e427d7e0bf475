import json

import numpy as np
import pytest

from gaussian import ONE_POLE, decibels, error, receive, stated, transmit, without
from kalrx import ConfigError
from kalrx.theory import design

RATE = 50_000


def test_one_pole_against_its_closed_forms():
    report = design(stated(rate=RATE, message=ONE_POLE, noise=0.02 * RATE, lag=0.1))
    json.dumps(report, allow_nan=False)
    gamma = 101**0.5
    errors = [report[key] for key in ("zero_lag_error", "error", "infinite_lag_error")]
    assert errors == pytest.approx([0.180998, 0.110423, 0.099504], rel=5e-4)
    assert report["lag_for_95_percent"] == pytest.approx(np.log(20) / (2 * gamma), rel=1e-3)
    lags, curve = np.transpose(report["error_against_lag"])
    closed = 0.180998 - 0.180998**2 / 0.02 * (1 - np.exp(-2 * gamma * lags)) / (2 * gamma)
    np.testing.assert_allclose(curve, closed, rtol=1e-3)
    times, transient, _ = np.transpose(report["start"]["transient"])
    fading = (1 - 0.180998) / (1 + 0.02 * (gamma + 1)) * np.exp(-2 * gamma * times)
    np.testing.assert_allclose(transient, (0.180998 + 0.02 * (gamma + 1) * fading) / (1 - fading), rtol=2e-3)
    assert np.interp(report["start"]["settling_time"], times, transient) == pytest.approx(
        1.05 * 0.181, rel=2e-3
    )


def test_the_loop_filter_is_van_trees_equation_380():
    message = {"kind": "rational", "denominator": [1, 3, 0]}
    loop = design(stated(rate=RATE, message=message, noise=0.01 * RATE))["loop_filter"]
    gain = -3 + (9 + 2 * 10) ** 0.5
    assert loop["gain"] == pytest.approx(gain, rel=1e-3)
    np.testing.assert_allclose(loop["zeros"], [[-10 / gain, 0]], rtol=1e-3)
    np.testing.assert_allclose(loop["poles"], [[-3, 0], [0, 0]], atol=1e-3)
    walk = design(stated(rate=RATE, message={"kind": "wiener", "diffusion": 1}, noise=0.01 * RATE))
    assert walk["loop_filter"]["noise_bandwidth"] == pytest.approx(10 / 4, rel=1e-3)


def test_ten_times_the_noise():
    config = stated(rate=RATE, message=ONE_POLE, noise=0.02 * RATE, lag=0)
    found = design(config, {"noise": {"variance": 0.2 * RATE}})["mismatch"]
    assert [found["error"], found["least_error"]] == pytest.approx([0.914442, 0.463325], rel=5e-4)


@pytest.mark.parametrize("lag", [-0.003, 0, 0.02])
@pytest.mark.parametrize(
    ("mode", "truth"),
    [
        ("dsb", {"message": {"order": 1, "corner": 30}, "amplitude": 1.3}),
        ("fm", {"deviation": 28, "noise": {"variance": 0.05}, "amplitude": 0.8}),
        ("pm", {"message": {"order": 3, "corner": 35}, "index": 1.2}),
    ],
)
def test_the_loss_is_what_a_simulation_gives(mode, truth, lag):
    config = stated(mode, noise=0.02, lag=lag) | ({"deviation": 20} if mode == "fm" else {})
    a, y = transmit(config | truth, 150_000)
    found = design(config, truth)["mismatch"]
    assert decibels(error(receive(config, y).estimate, a), found["error"]) < 0.25
    assert found["loss_db"] > 0.1


@pytest.mark.parametrize("lag", [-0.003, 0.02])
def test_the_right_model_loses_nothing(lag):
    config = stated(noise={"variance": 0.1, "correlation": 0.7}, lag=lag)
    assert design(config, config)["mismatch"]["loss_db"] == pytest.approx(0, abs=1e-6)


def test_a_drift_that_the_design_ignores_has_no_bounded_error():
    assert design(stated(), {"message": {"kind": "wiener", "diffusion": 1}})["mismatch"]["error"] is None


@pytest.mark.parametrize("more", [{"mode": "pm", "index": 5}, {"mode": "fm", "deviation": 60}])
def test_the_simulated_error_leaves_the_prediction_at_the_threshold(more):
    config = stated("pm", 4000, {"order": 2, "corner": 10}, 0.1, lag=0.02) | more
    margin = design(config)["threshold"]["margin_db"]

    def excess(over):
        noisy = config | {"noise": {"variance": 0.1 * 10 ** ((margin - over) / 10)}}
        a, y = transmit(noisy, 300_000)
        got = receive(noisy, y)
        return 10 * np.log10(error(got.estimate, a) / got.error)

    assert excess(6) < 1
    assert excess(-2) > 3


def test_narrow_pm_has_no_threshold():
    assert design(stated("pm", index=0.3))["threshold"]["margin_db"] is None


def test_refusals():
    with pytest.raises(ConfigError, match="amplitude, noise: should be stated"):
        design(without(stated(), "amplitude", "noise"))
    with pytest.raises(ConfigError, match="truth: unknown key 'carrier'"):
        design(stated("dsb"), {"carrier": 3})
