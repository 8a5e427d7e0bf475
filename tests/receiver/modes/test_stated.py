import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, signal

from gaussian import decibels, error, posterior, predicted, receive, stated, transmit, without
from kalrx import Receiver
from kalrx.simulate import add_noise, draw, modulate
from kalrx.theory import autocovariance

COUNT = 60
MESSAGE = {"kind": "arma", "ar": [1.2, -0.4], "ma": [0.5], "drive": 0.2}
SEND, WANT = ([1, -0.6], [1, 0.3]), ([0.2, 0.1], [1, -0.7])


def discrete(ratio):
    return {"numerator": ratio[0], "denominator": ratio[1], "time": "discrete"}


def response(ratio, size):
    return signal.lfilter(*ratio, np.eye(size), axis=0)


@pytest.mark.parametrize("lag", [-3, 0, 4, None])
@pytest.mark.parametrize("white", [0.3, 0])
def test_everything_at_once_is_the_brute_force_posterior(lag, white):
    """Each signal is written as a matrix times unit white noises, which begin long before the samples."""
    size, correlation = 400, 0.7 if white else 0
    drive, other, hum = np.split(np.eye(3 * size), 3)
    a = response(([1, 0.5], [1, -1.2, 0.4]), size) @ drive * 0.2**0.5
    noise = white**0.5 * (correlation * np.roll(drive, -1, axis=0) + (1 - correlation**2) ** 0.5 * other)
    seen = 2 * response(SEND, size) @ a + noise + response(([0.5], [1, 0.8]), size) @ hum
    seen, wanted = seen[-COUNT - 1 : -1], (response(WANT, size) @ a)[-COUNT - 1 : -1]
    y = seen @ np.random.default_rng(0).standard_normal(3 * size)
    covariances = wanted @ wanted.T, wanted @ seen.T, seen @ seen.T

    colored = {"kind": "arma", "ar": [-0.8], "drive": 0.25}
    config = stated(rate=1, message=MESSAGE, amplitude=2, prefilter=discrete(SEND), operation=discrete(WANT))
    config |= {
        "noise": {"variance": white, "colored": colored, "correlation": correlation},
        "exact_start": True,
    }
    config |= {"infinite_lag": True} if lag is None else {"lag": lag, "lags": [1, 9] * (lag >= 0)}
    means, variances = posterior(*covariances, y, COUNT if lag is None else lag)
    for chunk in 1, COUNT:
        got = receive(config, y, chunk)
        np.testing.assert_allclose(got.estimate, means, atol=1e-4)
        white_y = linalg.solve_triangular(np.linalg.cholesky(covariances[2]), y, lower=True)
        np.testing.assert_allclose(got.innovation, white_y, atol=1e-4)
        for row, each in enumerate(config.get("lags", ())):
            np.testing.assert_allclose(got.by_lag[row], posterior(*covariances, y, each)[0], atol=1e-4)
    if lag is not None:
        receiver = Receiver(config | {"lags": []})
        claimed = [receiver.process(y[k : k + 1]).error_variance for k in range(20)]
        first = max(lag, 0)
        np.testing.assert_allclose(claimed[first:], variances[first - lag : 20 - lag], rtol=1e-4)


def test_a_random_walk_from_a_vague_start_is_the_brute_force_posterior():
    config = stated(rate=1, message={"kind": "wiener", "diffusion": 0.01, "initial": 100}, noise=2)
    covariance = 100 + 0.01 * np.minimum.outer(np.arange(COUNT), np.arange(COUNT))
    y = transmit(config, COUNT)[1]
    means, _ = posterior(covariance, covariance, covariance + 2 * np.eye(COUNT), y, COUNT)
    got = receive(config | {"exact_start": True, "infinite_lag": True}, y)
    np.testing.assert_allclose(got.estimate, means, atol=1e-4)


@pytest.mark.parametrize("mode", ["dsb", "pm", "fm"])
def test_the_transient_error_is_what_many_starts_give(mode):
    config = stated(
        mode, message={"order": 1, "corner": 2, "variance": 0.1}, noise=0.1, lag=0, exact_start=True
    )
    config |= {"deviation": 20} if mode == "fm" else {}
    rng, receiver = np.random.default_rng(0), Receiver(config)
    messages = draw(config["message"], 1000, 200_000, rng).reshape(400, -1)[:, :2]
    errors = []
    for a in messages:
        receiver.reset()
        result = receiver.process(add_noise(modulate(a, config), 0.1, rng))
        errors.append((result.estimate[-1] - a[-1]) ** 2)
    assert decibels(np.mean(errors), result.error_variance) < 0.9
    assert result.error_variance > 1.3 * predicted(config | {"exact_start": False})


@pytest.mark.parametrize("more", [{}, {"bandwidth": 40}, {"output_rate": 300}, {"phase": None}])
def test_further_lags_are_what_separate_receivers_give(more):
    config = stated("fm", 4000, {"order": 2, "corner": 10}, 0.02, deviation=30, lag=0.01) | more
    y = transmit(config, 9000)[1]
    got = receive(config | {"lags": [0, 0.05]}, y, 777)
    for row, claimed, lag in zip(
        [got.estimate, *got.by_lag], [got.error, *got.status["lag_errors"]], [0.01, 0, 0.05], strict=True
    ):
        alone = receive(config | {"lag": lag}, y)
        np.testing.assert_allclose(row[:-400], alone.estimate[:-400], atol=1e-4)
        assert claimed == pytest.approx(alone.error)


def test_the_derivative_is_estimated_with_the_predicted_error():
    config = stated(message={"order": 4, "corner": 10}, noise=0.05, operation={"numerator": [1, 0]}, lag=0.02)
    a, y = transmit(config, 200_000)
    got = receive(config, y)
    assert decibels(error(got.estimate, np.gradient(a) * 1000), got.error) < 0.25


def test_pre_emphasis_is_undone():
    emphasis = [1, -0.9], [1]
    config = stated("pm", message=MESSAGE, noise=0.01, index=0.5, prefilter=discrete(emphasis), lag=0.02)
    rng = np.random.default_rng(1)
    a = draw(MESSAGE, 1000, 100_000, rng)
    got = receive(config, add_noise(modulate(signal.lfilter(*emphasis, a), config), 0.01, rng))
    assert decibels(error(got.estimate, a), got.error) < 0.25


@pytest.mark.parametrize("waveform", [[1, -1], [1, 0], [1, 1, -1, 1, -1, -1, -1], [3, 0, 0, 0, 0]])
def test_any_periodic_carrier(waveform):
    message = {"order": 2, "corner": 2}
    config = stated("dsb", 1000, message, 4, waveform=waveform, carrier=1000 / 14, lag=0.1)
    a, y = transmit(config, 400_000)
    carrier = np.array(waveform)[
        ((np.arange(len(a)) / 14 + 0.7 / (2 * np.pi)) % 1 * len(waveform)).astype(int)
    ]
    np.testing.assert_allclose(modulate(a, config), a * carrier)
    got = receive(config, y, 9999)
    assert decibels(error(got.estimate, a), got.error) < 0.3
    unmodulated = stated(message=config["message"], noise=4 / np.mean(carrier**2), lag=0.1)
    assert got.error == pytest.approx(predicted(unmodulated), rel=1e-3)
    lit = got.innovation[carrier != 0] if max(waveform) == 3 else got.innovation
    assert np.var(lit) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("lag", [-2, 0, 5])
@pytest.mark.parametrize("more", [{"format": "rf32_le"}, {"waveform": [3, 0, 0, -1], "carrier": 0.1}])
def test_gains_that_follow_the_carrier_give_the_brute_force_posterior(more, lag):
    config = stated("dsb", 1, MESSAGE, 0.01, lag=lag, lags=[2] * (lag >= 0), exact_start=True) | more
    y, carrier = transmit(config, COUNT)[1], modulate(np.ones(COUNT), config)
    prior = linalg.toeplitz(autocovariance(MESSAGE, 1, COUNT))
    covariances = prior, prior * carrier, prior * np.outer(carrier, carrier) + 0.01 * np.eye(COUNT)
    for chunk in 1, COUNT:
        got = receive(config, y, chunk)
        np.testing.assert_allclose(got.estimate, posterior(*covariances, y, lag)[0], atol=1e-4)
        if lag >= 0:
            np.testing.assert_allclose(got.by_lag[0], posterior(*covariances, y, 2)[0], atol=1e-4)


@pytest.mark.parametrize("omitted", [(), ("noise",)])
@pytest.mark.parametrize("lag", [-0.002, 0.03])
@pytest.mark.parametrize(
    "more", [{"mode": "dsb"}, {"mode": "pm", "index": 3}, {"mode": "fm", "deviation": 8}]
)
def test_real_samples_at_a_high_snr(more, lag, omitted):
    config = stated("dsb", message={"order": 2, "corner": 5}, format="rf32_le", lag=lag) | more
    config["noise"] = {"variance": 1e-4 if omitted else 1e-6}
    a, y = transmit(config, 80_000)
    got = receive(without(config, *omitted), y)
    assert got.status["signal"]
    np.testing.assert_allclose(receive(without(config, *omitted), y, 777).estimate, got.estimate, atol=1e-3)
    if omitted:
        assert decibels(error(got.estimate, a), error(receive(config, y).estimate, a)) < 1
    else:
        assert decibels(error(got.estimate, a), got.error) < 0.4
        assert np.var(got.innovation[9000:]) == pytest.approx(1, abs=0.04)


NOISES = {"baseband": 0.5, "dsb": 0.5, "am": 0.02, "usb": 0.5, "pm": 0.03, "fm": 0.03}


def radio(mode, **more):
    keys = {"am": {"index": 0.3}, "pm": {"index": 0.8}, "fm": {"deviation": 400}}.get(mode, {})
    return stated(mode, 16_000, {"order": 3, "corner": 200}, NOISES[mode], lag=0.005) | keys | more


@pytest.mark.filterwarnings("ignore:noise. has no effect in AM")
@pytest.mark.parametrize("mode", NOISES)
@pytest.mark.parametrize("omitted", [("noise",), ("amplitude",), ("noise", "amplitude")], ids="+".join)
@pytest.mark.parametrize("format", ["cf32_le", "rf32_le"])
def test_what_is_omitted_is_learned(mode, omitted, format):
    config = radio(mode, format=format, amplitude=0.01, noise={"variance": NOISES[mode] * 1e-4})
    a, y = transmit(config, 200_000)
    got, best = receive(without(config, *omitted), y, 5000), receive(config, y)
    scale = 0.01 if "amplitude" in omitted and mode in ("baseband", "dsb", "usb") else 1
    assert decibels(error(got.estimate / scale, a), error(best.estimate, a)) < 0.3
    assert decibels(got.error / scale**2, best.error) < 0.4
    assert got.status["snr_db"] == pytest.approx(best.status["snr_db"], abs=0.5)


@pytest.mark.parametrize("format", ["cf32_le", "rf32_le"])
@pytest.mark.parametrize(("mode", "index"), [("am", 0.3), ("dsb", 1), ("pm", 0.8), ("pm", 3), ("fm", 1)])
def test_a_mistuned_carrier_is_tracked(mode, index, format):
    config = radio(mode, index=index, format=format, noise={"variance": NOISES[mode] / 3})
    a, y = transmit(config | {"carrier": config["carrier"] + 47}, 200_000)
    got = receive(without(config, "phase"), y)
    sign = np.sign(got.estimate @ a) if mode == "dsb" else 1
    wrong = (sign * got.estimate - a)[100_000:-4000]
    claimed = got.error
    if mode == "pm":  # The message's slowest part cannot be told from the carrier's phase.
        assert np.mean(wrong**2) < 0.03
        wrong, claimed = signal.detrend(wrong.reshape(-1, 1000)), claimed - got.status["tracking_error"]
    assert decibels(np.mean(wrong**2), claimed) < 1
    assert got.status["carrier"] == pytest.approx(config["carrier"] + 47, abs=20 if mode == "fm" else 1)


@pytest.mark.parametrize("mode", NOISES)
@pytest.mark.parametrize(("bandwidth", "format"), [(200, "cf32_le"), (600, "rf32_le")])
def test_a_stated_bandwidth_counts_what_it_cuts_off(mode, bandwidth, format):
    config = radio(mode, sample_rate=64_000, carrier=16_000 * (mode != "baseband"), format=format)
    a, y = transmit(config, 400_000)
    got = receive(config | {"bandwidth": bandwidth, "output_rate": 2000}, y)
    assert decibels(error(got.estimate, a[::32]), got.error) < 0.6


@pytest.mark.parametrize(
    ("mode", "format"),
    [("baseband", "rf32_le"), ("dsb", "cf32_le"), ("dsb", "rf32_le"), ("usb", "cf32_le"), ("pm", "cf32_le")],
)
def test_coloured_noise_about_the_carrier(mode, format):
    rng, power = np.random.default_rng(2), 0.02
    colored = {"order": 2, "corner": 100, "variance": power}
    config = radio(mode, format=format, noise={"variance": 0.02, "colored": colored})
    a, y = transmit(config, 400_000)
    hum = draw(colored, 16_000, len(a), rng)
    if mode != "baseband":
        hum = (hum + 1j * draw(colored, 16_000, len(a), rng)) * np.exp(2j * np.pi * 0.21 * np.arange(len(a)))
        hum = hum.real if format[0] == "r" else hum / 2**0.5
    got = receive(config, y + hum)
    assert decibels(error(got.estimate, a), got.error) < 0.4
    assert got.status["signal"]
    assert not receive(config, add_noise(hum, 0.02, rng)).status["signal"]


@pytest.mark.parametrize("mode", ["am", "dsb", "fm"])
def test_a_strong_real_signal_with_only_its_message_stated(mode):
    config = radio(mode, format="rf32_le", noise={"variance": 1e-4})
    a, y = transmit(config | {"carrier": config["carrier"] + 20}, 200_000)
    got = receive(without(config, "phase", "noise", "amplitude"), y)
    assert decibels(error(np.sign(got.estimate @ a) * got.estimate, a), got.error) < 2.5
    assert decibels(got.error - got.status["tracking_error"], predicted(config)) < 2.5


@pytest.mark.parametrize("seed", range(4))
def test_a_pm_loop_does_not_stay_a_turn_away(seed):
    config = radio("pm", index=4)
    a, y = transmit(config, 100_000, seed)
    y[20_000:21_000] *= np.exp(2j * np.pi * np.arange(1000) / 500).astype(np.complex64)
    got = receive(config, y)
    assert decibels(np.mean((got.estimate - a)[50_000:-100] ** 2), got.error) < 0.5
    np.testing.assert_allclose(receive(config, y, 1234).estimate, got.estimate, atol=1e-4)


def test_de_emphasis_gives_the_filtered_message_and_its_error():
    config = radio("fm", deemphasis=2e-3)
    a, y = transmit(config, 200_000)
    wanted = np.fft.irfft(np.fft.rfft(a) / (1 + 2j * np.pi * np.fft.rfftfreq(len(a), 1 / 16_000) * 2e-3))
    got = receive(config, y)
    assert decibels(error(got.estimate, wanted), got.error) < 0.3


def test_order_8_with_a_corner_of_a_ten_thousandth():
    config = stated(rate=1e4, message={"order": 8, "corner": 1}, noise=4, lag=2)
    a, y = transmit(config, 1_500_000)
    got = receive(config, y)
    assert decibels(error(got.estimate, a), got.error) < 1  # About 330 independent errors.
    assert np.var(got.innovation) == pytest.approx(1, abs=0.005)


def test_snr_is_that_within_the_bandwidth():
    def snr(config):
        return 10 ** (Receiver(config | {"bandwidth": 400}).status["snr_db"] / 10)

    assert snr(radio("baseband")) == pytest.approx(1 / (0.5 * 800 / 16_000))
    assert snr(radio("am")) == pytest.approx(0.3**2 / (0.01 * 800 / 16_000))
    assert snr(radio("fm")) == pytest.approx(3 * 400**2 / (0.03 / 16_000 * 400**3), rel=0.01)


def test_a_blind_receiver_does_not_import_scipys_linear_algebra():
    code = "import sys, kalrx; kalrx.Receiver({'mode': 'am', 'sample_rate': 48e3}); "
    subprocess.run([sys.executable, "-c", code + "assert 'scipy.linalg' not in sys.modules"], check=True)
