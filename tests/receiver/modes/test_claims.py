"""Away from the textbook case, a stated receiver is still right, or says that it is not."""

import warnings

import numpy as np
import pytest
from scipy import linalg, signal

from gaussian import decibels, error, posterior, predicted, receive, stated, transmit, without
from kalrx import Bank, ConfigWarning, Receiver
from kalrx.simulate import add_noise, draw, modulate
from kalrx.theory import autocovariance, design

MESSAGE = {"kind": "arma", "ar": [1.2, -0.4], "ma": [0.5], "drive": 0.2}
HUM = {"kind": "arma", "ar": [0.9], "drive": 0.5}


def covariance(model, count):
    return linalg.toeplitz(autocovariance(model, 1, count))


@pytest.mark.parametrize("lag", [-2, 0, 3, 25])
@pytest.mark.parametrize("more", [{}, {"noise": {"variance": 0.3, "colored": HUM}}])
def test_gaps_give_the_brute_force_posterior(lag, more):
    """The gains settle between the gaps, so the steady filter takes over and gives way again."""
    count, config = 330, stated(rate=1, message=MESSAGE, noise=0.3, lag=lag, lags=[7] * (lag >= 0)) | more
    y, prior = transmit(config, count)[1], covariance(MESSAGE, count)
    lost = np.isin(np.arange(count), [*range(110, 122), 124, 260, 300])
    seen = prior + 0.3 * np.eye(count) + np.diag(1e12 * lost) + (covariance(HUM, count) if more else 0)
    means, variances = posterior(prior, prior, seen, y * ~lost, lag)
    y[lost] = np.nan
    for chunk in 1, 37, count:
        got = receive(config, y, chunk)
        np.testing.assert_allclose(got.estimate[90:], means[90:], atol=1e-3)
    if lag >= 0:
        further = posterior(prior, prior, seen, np.nan_to_num(y), 7)[0]
        np.testing.assert_allclose(got.by_lag[0, 90:], further[90:], atol=1e-3)
    receiver = Receiver(config)
    claimed = [receiver.process(y[k : k + 1]).error_variance for k in range(count)]
    np.testing.assert_allclose(claimed[100:320], variances[100 - lag : 320 - lag], rtol=1e-3)


def test_a_gap_in_correlated_noise_leaves_the_claim_true():
    config = stated(rate=1, message=HUM, noise={"variance": 1, "correlation": 0.8}, lag=2)
    u, other = np.random.default_rng(0).standard_normal((2, 60_000))
    a = signal.lfilter([0, 0.5**0.5], [1, -0.9], u)
    y = np.where(np.arange(len(a)) % 10 < 4, np.nan, a + 0.8 * u + 0.6 * other)
    receiver = Receiver(config)
    claimed = [receiver.process(y[k : k + 1]).error_variance for k in range(100)]
    assert decibels(error(receive(config, y).estimate, a), np.mean(claimed[50:])) < 0.15


@pytest.mark.parametrize("banked", [False, True])
@pytest.mark.parametrize("mode", ["am", "usb", "fm"])
def test_missing_samples_are_bridged_past_a_decimator(mode, banked):
    config = stated(
        mode, 128_000, {"order": 3, "corner": 100}, 1e-3, bandwidth=400, output_rate=2000, lag=0.005
    )
    config |= {"deviation": 100} if mode == "fm" else {}
    a, y = transmit(config, 200_000)
    holed = np.where(np.random.default_rng(1).random(len(y)) < 0.01, np.nan, y)
    source = Bank([config]) if banked else Receiver(config)
    results = [source.process(holed), source.process(np.full(51_200, np.nan))]
    first, gap = (each[0] for each in results) if banked else results
    whole = receive(config, y).estimate[: len(first.estimate)]
    a = a[::64][: len(whole)]
    assert decibels(error(first.estimate, a), error(whole, a)) < 0.3
    assert first.status["missing"] == np.isnan(holed).sum()
    assert gap.error_variance == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(("mode", "carrier"), [("lsb", 2000), ("lsb", 4100), ("usb", 6000), ("usb", -3000)])
def test_real_ssb_is_kept_from_its_image(mode, carrier):
    config = stated(mode, 16_000, {"order": 4, "corner": 300}, 0.01, format="rf32_le", carrier=carrier, lag=0)
    a, y = transmit(config, 60_000)
    got = receive(config, y)
    assert decibels(error(got.estimate, a), got.error) < 0.3
    assert got.status["model_fits"]


@pytest.mark.parametrize("format", ["cf32_le", "rf32_le"])
def test_ssb_beside_a_gap_loses_no_more_than_its_quadrature_arm(format):
    config = stated("usb", 16_000, {"order": 2, "corner": 100}, 0.003, format=format, lag=0)
    a, y = transmit(config, 100_000)
    place = np.arange(len(y)) % 3000
    y[place < 300] = np.nan
    got, clear = receive(config, y), (place > 320) & (place < 2990)
    assert decibels(error(got.estimate[clear], a[clear]), predicted(config)) < 3
    np.testing.assert_allclose(receive(config, y, 1234).estimate, got.estimate, atol=1e-3)


def test_ssb_follows_a_pilot_or_says_that_it_assumes_the_phase():
    config = stated("lsb", 8000, {"order": 4, "corner": 400}, 0.2, lag=0.003)
    a, y = transmit(config | {"carrier": config["carrier"] - 7}, 100_000)
    pilot = modulate(np.ones(len(a)), config | {"mode": "dsb", "carrier": config["carrier"] - 7})
    got = receive(without(config, "phase") | {"capture": 40}, y + pilot)
    assert decibels(np.mean((got.estimate - a)[60_000:-500] ** 2), got.error) < 1
    assert got.status["carrier"] == pytest.approx(config["carrier"] - 7, abs=0.1)
    assert got.status["pilot"] == pytest.approx(1, abs=0.05)
    assert "phase_assumed" not in got.status | Receiver(config).status
    assert Receiver(without(config, "phase")).status["phase_assumed"]


@pytest.mark.parametrize("turns", [-2, 1])
def test_pm_of_a_large_index_comes_back_from_the_wrong_fringe(turns):
    config = stated("pm", 8000, {"order": 2, "corner": 10}, 0.01, index=9, lag=0.002)
    a, y = transmit(config, 80_000)
    y[4000:5000] *= np.exp(2j * np.pi * turns * np.arange(1000) / 1000).astype(np.complex64)
    got = receive(config, y)
    assert decibels(np.mean((got.estimate - a)[50_000:-100] ** 2), got.error) < 0.5


def test_the_same_config_and_a_skip_of_nothing_change_nothing():
    config = stated("dsb", lag=0.02)
    y, receiver = transmit(config, 2000)[1], Receiver(config)
    results = [receiver.process(y[:1000])]
    receiver.retune(config)
    results += [receiver.skip(0), receiver.process(y[1000:]), receiver.flush()]
    assert np.array_equal(np.concatenate([r.estimate for r in results]), receive(config, y, 1000).estimate)


def test_after_a_skip_the_claim_starts_from_the_message_alone():
    receiver = Receiver(stated(lag=0, noise=4))
    receiver.skip(500)
    assert receiver.process([0.3]).error_variance == pytest.approx(1 / (1 + 1 / 4))


@pytest.mark.parametrize("old", [{}, {"lags": [0]}, {"state": True}])
@pytest.mark.parametrize("new", [{}, {"lags": [0, 0.01]}, {"lags": [0], "state": True}])
def test_a_retune_loses_no_estimate_whatever_the_rows(old, new):
    config = stated("dsb", lag=0.02)
    y, receiver = transmit(config, 3000)[1], Receiver(config | old)
    first = receiver.process(y[:1000])
    receiver.retune(config | {"lag": 0.03, "lags": [0.005]})
    receiver.retune(config | new | {"lag": 0.021})
    rest, alone = [receiver.process(y[1000:]), receiver.flush()], Receiver(receiver.config).process(y)
    assert sum(len(each.estimate) for each in (first, *rest)) == 3000
    for name in "estimate", "by_lag", "state":
        got, expected = getattr(rest[0], name), getattr(alone, name)
        assert (got is None) == (expected is None)
        if got is not None:
            np.testing.assert_allclose(got[..., -500:], expected[..., -500:], atol=1e-3, rtol=1e-3)


@pytest.mark.parametrize("banked", [False, True])
def test_an_offset_is_taken_off_before_the_digits_are_lost(banked):
    config = stated(noise=1e-6, amplitude=0.01, lag=0.02)
    y = transmit(config, 3000)[1]
    source = (Bank if banked else lambda configs: Receiver(*configs))([config | {"offset": 1e7 + 0.1}])
    got = source.process(y.astype(float) + (1e7 + 0.1))
    np.testing.assert_allclose(
        (got[0] if banked else got).estimate, Receiver(config).process(y).estimate, atol=1e-4
    )
    with pytest.warns(ConfigWarning, match="offset: single-precision"):
        Receiver(config | {"offset": 1e7}).process(y + np.float32(1e7))


KEYS = {"sideband": "upper", "notch": True, "low_cut": 50, "trust": 0.5, "index": 0.5, "capture": 70}
KEYS |= {"carrier": 1000, "phase": 1.0, "amplitude": 3, "noise": {"variance": 0.3}}


@pytest.mark.parametrize("mode", ["baseband", "am", "dsb", "usb", "pm", "fm"])
@pytest.mark.parametrize("omitted", [(), ("phase", "amplitude")], ids=["stated", "tracked"])
def test_a_key_changes_the_estimate_or_is_named_in_a_warning(mode, omitted, recwarn):
    whole = stated(mode, 8000, {"order": 2, "corner": 200, "variance": 0.1}, 0.01, lag=0.001)
    config = without(whole, *omitted)
    y = transmit(
        whole | ({"carrier": whole["carrier"] + 100} if omitted and "carrier" in whole else {}), 6000
    )[1]
    plain = receive(config, y).estimate
    warnings.simplefilter("always")
    for key, value in KEYS.items():
        recwarn.clear()
        got = receive(config | {key: value}, y)
        named = any(str(each.message).startswith(f"{key}: has no effect") for each in recwarn)
        assert named == np.array_equal(got.estimate, plain), key
        assert named == any(line.startswith(key) for line in got.status.get("warnings", ())), key


@pytest.mark.parametrize("more", [{"waveform": [1, 0], "carrier": 5}, {"format": "rf32_le", "carrier": 2}])
def test_a_carrier_that_is_slow_beside_the_loop(more):
    config = stated("dsb", 1000, {"order": 2, "corner": 1}, 1.0, lag=0) | more
    a, y = transmit(config, 400_000)
    got = receive(config, y)
    assert decibels(error(got.estimate, a), got.error) < 0.5
    assert decibels(design(config)["error"], got.error) < 0.2


@pytest.mark.parametrize("lag", [-0.001, 0, 0.01])
def test_the_claim_counts_the_look_ahead_of_the_output_filter(lag):
    config = stated(rate=8000, message={"order": 5, "corner": 100}, noise=0.05, lag=lag)
    a, y = transmit(config, 200_000)
    got = receive(config | {"bandwidth": 200, "output_rate": 2000}, y)
    assert decibels(error(got.estimate, a[::4]), got.error) < 0.3


@pytest.mark.parametrize(
    ("mode", "more"), [("pm", {"index": 0.8}), ("pm", {"index": 3}), ("fm", {"deviation": 200})]
)
def test_the_claim_counts_the_trackers_own_error(mode, more):
    """That error changes slowly, so it is measured over several runs."""
    config = stated(mode, 4000, {"order": 2, "corner": 50}, 1e-4, lag=0.01) | more
    errors, claims = [], []
    for seed in range(16):
        a, y = transmit(config, 16_000, seed)
        got = receive(without(config, "phase"), y)
        errors.append(np.mean((got.estimate - a)[-1500:-200] ** 2))
        claims.append(got.error)
    assert np.mean(errors) > 4 * predicted(config)
    assert decibels(np.mean(errors), np.mean(claims)) < 4


@pytest.mark.parametrize(
    "truth",
    [
        {},
        {"noise": {"variance": 1}},
        {"noise": {"variance": 0.2}},
        {"message": {"order": 2, "corner": 6}},
        {"amplitude": 5},
    ],
)
def test_the_innovations_say_when_the_model_does_not_fit(truth):
    config = stated(message={"order": 2, "corner": 1})
    assert receive(config, transmit(config | truth, 60_000)[1]).status["model_fits"] == (not truth)


@pytest.mark.parametrize("lag", [-2, 0, 5])
def test_a_waveform_in_coloured_noise_is_the_brute_force_posterior(lag):
    config = stated("dsb", 1, MESSAGE, {"variance": 0.1, "colored": HUM}, waveform=[3, 0, -1], carrier=0.1)
    config |= {"lag": lag, "exact_start": True, "amplitude": 2}
    rng, carrier, prior = np.random.default_rng(0), modulate(np.ones(80), config), covariance(MESSAGE, 80)
    y = add_noise(carrier * draw(MESSAGE, 1, 80, rng) + draw(HUM, 1, 80, rng), 0.1, rng)
    seen = prior * np.outer(carrier, carrier) + covariance(HUM, 80) + 0.1 * np.eye(80)
    for chunk in 1, 80:
        got = receive(config, y, chunk)
        np.testing.assert_allclose(
            got.estimate, posterior(prior, prior * carrier, seen, y, lag)[0], atol=1e-4
        )
    assert got.status["signal"]
    assert not receive(config, add_noise(draw(HUM, 1, 5000, rng), 0.1, rng)).status["signal"]


@pytest.mark.parametrize(
    "more", [{"lag": 0.02}, {"lag": -0.003}, {"mode": "fm", "deviation": 30, "bandwidth": 30}]
)
def test_the_states_of_a_butterworth_message_are_its_derivatives(more):
    config = stated("dsb", message={"order": 3, "corner": 10}, noise=0.02, lag=0.01) | more
    y = transmit(config, 4000)[1]
    got = Receiver(config | {"state": True}).process(y)
    assert len(got.state) == 3
    for power, row in enumerate(got.state):
        alone = Receiver(config | {"operation": {"numerator": [1] + [0] * power}}).process(y).estimate
        np.testing.assert_allclose(row, alone, atol=1e-3 * alone.std())


def test_two_messages_in_one_observation_are_told_apart():
    poles, drives = [0.95, -0.7], [0.3, 1.0]
    message = {"kind": "state_space", "time": "discrete", "dynamics": np.diag(poles).tolist()}
    message |= {"drive": np.diag(drives).tolist(), "readout": [1, 2]}
    config = stated(rate=1, message=message, noise={"variance": 0.2, "colored": HUM}, lag=4, amplitude=3)
    parts = [
        covariance({"kind": "arma", "ar": [p], "drive": d**2}, 70) for p, d in zip(poles, drives, strict=True)
    ]
    parts, gains = [*parts, covariance(HUM, 70)], [3, 6, 1]
    seen = sum(gain**2 * part for gain, part in zip(gains, parts, strict=True)) + 0.2 * np.eye(70)
    y = np.linalg.cholesky(seen) @ np.random.default_rng(0).standard_normal(70)
    receiver = Receiver(config | {"state": True, "exact_start": True, "lags": [0]})
    state = np.hstack(
        [receiver.process(y[:31]).state, receiver.process(y[31:]).state, receiver.flush().state]
    )
    for row, gain, part in zip(state, gains, parts, strict=True):
        np.testing.assert_allclose(row, posterior(part, gain * part, seen, y, 4)[0], atol=1e-4)


def test_learning_and_blanking_treat_a_missing_sample_as_missing():
    config = stated("am", 8000, {"order": 3, "corner": 100}, 0.001, index=0.3, lag=0.002)
    a, y = transmit(config, 80_000)
    spoilt = np.random.default_rng(0).random(len(y)) < 0.01
    learned = receive(without(config, "noise"), np.where(spoilt, np.nan, y))
    y[500::1000] = 80
    for got in learned, receive(config | {"blanker": True}, y):
        assert decibels(error(got.estimate, a), got.error) < 0.4


def test_pm_finds_its_fringe_again_soon_after_a_gap():
    config = stated("pm", 8000, {"order": 3, "corner": 100}, 0.003, index=3, lag=0.002)
    a, y = transmit(config, 100_000)
    place = np.arange(len(y)) % 8000
    y[place < 800] = np.nan
    got, later = receive(config, y), (place > 1600) & (place < 7900)
    assert decibels(error(got.estimate[later], a[later]), predicted(config)) < 0.3
    np.testing.assert_allclose(receive(config, y, 777).estimate, got.estimate, atol=1e-3)


def test_a_real_carrier_within_the_swing_is_warned_of():
    config = stated("fm", 8000, deviation=50, carrier=100)
    assert "warnings" not in Receiver(config).process(np.ones(9, complex)).status
    with pytest.warns(ConfigWarning, match="carrier: in real samples it should be 150 Hz"):
        Receiver(config).process(np.ones(9))
