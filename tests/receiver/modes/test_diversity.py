import numpy as np
import pytest
from scipy import linalg

from gaussian import decibels, error, predicted, receive, stated, without
from kalrx import Bank, ConfigError, KalrxError, Receiver
from kalrx.simulate import add_noise, draw, modulate

SENSORS = [
    {"gain": 1, "noise": 0.2},
    {"gain": 0.5, "phase": 2.0, "noise": 0.02},
    {"gain": 2, "phase": -1.0, "noise": 3.0},
]


def array(config, count, sensors=SENSORS):
    rng = np.random.default_rng(0)
    a = draw(config["message"], config["sample_rate"], count, rng)
    sent = modulate(a, config)
    gains = [each["gain"] * (np.exp(1j * each["phase"]) if "phase" in each else 1) for each in sensors]
    return a, np.stack([add_noise(sent * g, s["noise"], rng) for g, s in zip(gains, sensors, strict=True)], 1)


def test_two_sensors_give_the_posterior_of_all_their_samples():
    sensors = [{"gain": 1, "noise": 2}, {"gain": -0.5, "noise": 0.3}]
    config = stated(rate=1, message={"kind": "arma", "ar": [0.9]}, sensors=sensors)
    y = array(config, 40, sensors)[1]
    prior, seen = linalg.toeplitz(0.9 ** np.arange(40)) / 0.19, np.kron(np.eye(40), [[1], [-0.5]])
    expected = prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + np.diag([2, 0.3] * 40), y.ravel())
    got = receive(config | {"exact_start": True, "infinite_lag": True}, y, 7)
    np.testing.assert_allclose(got.estimate, expected, atol=1e-4)


def correlated(gains, covariance):
    deviations = np.sqrt(np.diag(covariance).real)
    shares = covariance / np.outer(deviations, deviations)
    return [
        {"gain": abs(gain), "phase": np.angle(gain), "noise": deviations[i] ** 2}
        | {"correlation": [[each.real, each.imag] if each.imag else each.real for each in shares[i, :i]]}
        for i, gain in enumerate(gains)
    ]


def test_correlated_noises_give_the_posterior_of_all_the_samples():
    gains, noise = [1, 0.5, 0], np.array([[2, 0.3, 1.1], [0.3, 0.5, -0.1], [1.1, -0.1, 1]])
    config = stated(rate=1, message={"kind": "arma", "ar": [0.9]}, sensors=correlated(gains, noise))
    y = np.random.default_rng(0).standard_normal((40, 3))
    prior, seen = linalg.toeplitz(0.9 ** np.arange(40)) / 0.19, np.kron(np.eye(40), np.c_[gains])
    weights = prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + np.kron(np.eye(40), noise))
    got = receive(config | {"exact_start": True, "infinite_lag": True}, y, 7)
    np.testing.assert_allclose(got.estimate, weights @ y.ravel(), atol=1e-4)
    assert got.error == pytest.approx((prior - weights @ seen @ prior)[20, 20], rel=1e-4)
    assert got.status["sensors"][2]["correlation"] == pytest.approx([1.1 / 2**0.5, -0.1 / 0.5**0.5])


@pytest.mark.parametrize("lost", [None, 1])
def test_complex_noise_in_common_is_cancelled_by_the_sensors_that_remain(lost):
    rng, gains = np.random.default_rng(0), np.array([1, 0.5j, -0.3])
    mixing = np.c_[[2, 1 + 1j, 2j], 0.3 * np.eye(3)]
    noise, config = mixing @ mixing.conj().T, stated("dsb", 8000, lag=0.01)
    a = draw(config["message"], 8000, 100_000, rng)
    y = (
        np.outer(modulate(a, config), gains)
        + rng.standard_normal((len(a), 4, 2)) @ [1, 1j] @ mixing.T / 2**0.5
    )
    kept = np.arange(3) != lost
    y[:, ~kept] = np.nan
    got = receive(config | {"sensors": correlated(gains, noise)}, y)
    least = 1 / (gains[kept].conj() @ np.linalg.solve(noise[kept][:, kept], gains[kept])).real
    assert decibels(error(got.estimate, a), predicted(config | {"noise": {"variance": least}})) < 0.3


@pytest.mark.parametrize(
    ("sensors", "reason"),
    [
        ([{}, {"correlation": [0.5]}], "needs every channel's gain"),
        ([{"gain": 1, "correlation": [0.5]}, {"gain": 1}], "each of the 0 channels before"),
        ([{"gain": 1}, {"gain": 1, "correlation": [1]}], "cancel all the noise"),
        ([{"gain": 1}, {"gain": 1, "correlation": [[0, 0.5]]}], "needs complex samples"),
    ],
)
def test_a_correlation_is_refused(sensors, reason):
    with pytest.raises(ConfigError, match=reason):
        Receiver(stated(sensors=sensors))


@pytest.mark.parametrize("mode", ["dsb", "pm", "usb"])
@pytest.mark.parametrize("known", ["gain phase noise", "gain phase", "noise", ""])
def test_stated_or_learned_the_error_is_the_optimum(mode, known):
    config = without(stated(mode, 8000, lag=0.01), "noise")
    a, y = array(config, 200_000)
    sensors = [{key: value for key, value in each.items() if key in known} for each in SENSORS]
    got = receive(config | ({"sensors": sensors} if known else {"channels": 3}), y, 3001)
    best = predicted(config | {"noise": {"variance": 1 / (1 / 0.2 + 0.25 / 0.02 + 4 / 3)}})
    assert decibels(error(got.estimate, a), best) < 0.4
    assert decibels(got.error, best) < 0.4
    for found, true in zip(got.status["sensors"], SENSORS, strict=True):
        assert found == pytest.approx({"phase": 0} | true, rel=0.05, abs=0.01)


def test_a_blind_receiver_gains_from_a_second_antenna():
    config = stated("am", 48_000, {"order": 4, "corner": 1500}, index=0.3, carrier=9000)
    a, y = array(config, 150_000, [{"gain": 1, "noise": 0.2}, {"gain": 1, "phase": 3, "noise": 0.2}])
    blind = {"mode": "am", "sample_rate": 48_000, "carrier": 9000, "index": 0.3, "output_rate": 12_000}
    one, two = receive(blind, y[:, 0]), receive(blind | {"channels": 2}, y)
    assert 10 * np.log10(error(one.estimate, a[::4]) / error(two.estimate, a[::4])) > 2


def test_chunks_change_nothing_and_a_failed_sensor_leaves_the_others():
    config = without(stated("dsb", 8000, lag=0.01, channels=3), "noise")
    a, y = array(config, 30_000)
    y[20_000:, 2] = np.nan
    got = receive(config, y)
    np.testing.assert_allclose(receive(config, y, 333).estimate, got.estimate, atol=1e-4)
    assert got.status["missing"] == 10_000
    assert np.mean((got.estimate - a)[20_000:] ** 2) < 2 * np.mean((got.estimate - a)[10_000:20_000] ** 2)


def test_refusals():
    with pytest.raises(KalrxError, match=r"shape \[samples, 2\], not \[2, 100\]"):
        Receiver(stated(channels=2)).process(np.zeros((2, 100)))
    with pytest.raises(ConfigError, match="a bank takes one channel"):
        Bank([stated(channels=2)])
    with pytest.raises(ConfigError, match="a phase needs complex samples"):
        Receiver(stated(sensors=SENSORS))
    with pytest.raises(ConfigError, match="cannot change from 2"):
        Receiver(stated(channels=2)).retune(stated(channels=3))
