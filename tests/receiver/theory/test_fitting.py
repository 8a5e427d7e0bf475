import numpy as np
import pytest
from scipy import signal
from statsmodels.datasets import sunspots
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA

from gaussian import decibels, error, predicted, receive, stated, transmit
from kalrx import KalrxError
from kalrx.theory import Detector, blackman_tukey, fit, periodogram, whiteness

SPOTS = sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()


def series(ar, ma, count):
    drive = np.random.default_rng(0).standard_normal(count + 500)
    return signal.lfilter([1, *ma], [1, *np.negative(ar)], drive)[500:]


def test_yule_walker_on_sunspots():
    found = fit(SPOTS, ar=3, method="yule-walker")
    assert found.ar == pytest.approx([1.27607545, -0.47519167, -0.14652327], abs=1e-7)
    assert found.drive**0.5 == pytest.approx(16.82737, abs=1e-5)


@pytest.mark.filterwarnings("ignore:Non-.* starting")
@pytest.mark.parametrize("order", [(2, 0, 0), (0, 0, 2), (2, 0, 1), (1, 0, 3), (2, 1, 1)])
def test_maximum_likelihood_is_what_statsmodels_finds(order):
    found = fit(SPOTS, ar=order[0], differences=order[1], ma=order[2])
    x = np.diff(SPOTS - SPOTS.mean(), order[1])
    model = ARIMA(x, order=(order[0], 0, order[2]), trend="n")
    peer = model.fit()
    assert found.log_likelihood == pytest.approx(model.loglike(np.array([*found.ar, *found.ma, found.drive])))
    assert [found.aic, found.mdl] == pytest.approx([peer.aic, peer.bic], abs=0.02)
    assert [*found.ar, *found.ma] == pytest.approx(peer.params[:-1], abs=0.01)


@pytest.mark.parametrize(("ar", "ma"), [([1.5, -0.8], [0.5]), ([], [0.7, 0.4]), ([0.9], [])])
def test_the_orders_are_found(ar, ma):
    found = fit(series(ar, ma, 3000))
    assert found.ar == pytest.approx(ar, abs=0.05)
    assert found.ma == pytest.approx(ma, abs=0.05)
    assert found.whiteness > 0.01


def test_aic_takes_no_fewer_terms_than_mdl():
    x = series([0.9], [0.8], 2000)
    aic, mdl = (len(fit(x, method="yule-walker", criterion=each).ar) for each in ("aic", "mdl"))
    assert aic > mdl > 3


def test_whiteness_is_ljung_and_boxs():
    x = series([0.08], [], 1000)
    assert whiteness(x, 15, 2) == pytest.approx(acorr_ljungbox(x, [15], model_df=2)["lb_pvalue"].item())
    assert fit(series([1.5, -0.8], [], 2000), ar=1, ma=0).whiteness < 1e-6


def test_the_spectra_agree_with_the_truth_and_with_parseval():
    x = series([1.2, -0.6], [], 100_000)
    hertz, smooth = blackman_tukey(x, 50, lags=100)
    truth = 2 / 50 * abs(signal.freqz([1], [1, -1.2, 0.6], hertz, fs=50)[1]) ** 2
    np.testing.assert_allclose(smooth, truth, rtol=0.15)
    np.testing.assert_allclose(fit(x, 50, ar=2, ma=0).spectrum(hertz), truth, rtol=0.05)
    assert np.trapezoid(smooth, hertz) == pytest.approx(x.var())
    hertz, raw = periodogram(x, 50)
    assert raw.sum() * hertz[1] == pytest.approx(x.var())


@pytest.mark.parametrize(
    ("message", "orders"),
    [
        ({"order": 2, "corner": 20}, {"ar": 2, "ma": 2}),
        ({"kind": "wiener", "diffusion": 5}, {"ar": 0, "ma": 1, "differences": 1}),
    ],
)
def test_the_fitted_config_receives_as_well_as_the_true_one(message, orders):
    config = stated(message=message, noise=0.3, lag=0.05)
    a, y = transmit(config, 60_000)
    found = fit(y + 7, 1000, **orders)
    got = receive(found.config() | {"lag": 0.05}, y + 7)
    assert decibels(error(got.estimate + found.mean - 7, a), predicted(config)) < 0.35
    assert decibels(got.error, predicted(config)) < 0.5
    assert found.config()["noise"]["variance"] == pytest.approx(0.3, rel=0.04)


@pytest.mark.parametrize(("order", "unit"), [(2, 1), (4, 1e-6)])
def test_a_slow_message_under_noise_is_fitted_with_a_true_error_and_false_alarm_rate(order, unit):
    config = stated(message={"order": order, "corner": 2}, lag=1)
    a, y = transmit(config, 100_000)
    found = fit(unit * (y + 7.0), 1000, ar=order)
    got = receive(found.config() | {"lag": 1}, unit * (y + 7.0))
    measured = error((got.estimate + found.mean) / unit - 7, a)
    assert decibels(measured, error(receive(config, y).estimate, a)) < 0.1
    assert decibels(got.error / unit**2, predicted(config)) < 0.3
    detector, rng = Detector(found.config()), np.random.default_rng(1)
    threshold, trials = detector.roc(4000).threshold(false_alarm=0.1), 400
    quiet = unit * (7 + 0.5**0.5 * rng.standard_normal((trials, 4000)))
    alarms = [detector.restart() or detector.process(each)[-1] > threshold for each in quiet]
    assert np.mean(alarms) == pytest.approx(0.1, abs=3 * (0.09 / trials) ** 0.5)


def test_a_seasonal_model_is_what_statsmodels_finds():
    steps = series([0.5], np.convolve([1, 0.3], [1, *[0] * 11, -0.6])[1:], 400)
    record = signal.lfilter([1], [1, *[0] * 11, -1], steps) + 5 * np.cos(np.arange(400) * np.pi / 6)
    found = fit(record, ar=1, ma=1, season=12)
    peer = ARIMA(record[12:] - record[:-12], order=(1, 0, 1), seasonal_order=(0, 0, 1, 12), trend="n").fit()
    assert [found.ar[0], found.ma[0], found.ma[11], found.drive] == pytest.approx(peer.params, abs=0.005)
    assert found.aic == pytest.approx(peer.aic, abs=0.02)


@pytest.mark.parametrize("differences", [0, 1])
def test_a_seasonal_config_predicts_the_next_sample(differences):
    """A fixed pattern in noise of variance 0.25, on a random walk if there is a difference to take."""
    rng, walk = np.random.default_rng(0), 0.04 * differences
    y = 3 * (np.arange(6000) % 12 < 4) + rng.normal(0, 0.5, 6000) + rng.normal(0, walk**0.5, 6000).cumsum()
    found = fit(y, ar=0, ma=differences, differences=differences, season=12)
    got = receive(found.config() | {"lag": -1}, y)
    least = 0.25 + (walk + (walk**2 + walk) ** 0.5) / 2
    assert found.drive == pytest.approx(least, rel=0.08)
    assert np.mean((got.estimate + found.mean - y)[3000:] ** 2) == pytest.approx(least, rel=0.08)


@pytest.mark.parametrize(
    ("samples", "more", "reason"),
    [
        (np.ones(100), {}, "constant"),
        ([1, 2, 3], {}, "at least 16"),
        (np.r_[SPOTS, np.nan], {}, "value 309 is missing"),
        (SPOTS * 1j, {}, "real numbers"),
        (SPOTS, {"ar": 25}, "from 0 to 24"),
        (SPOTS, {"ma": 1, "method": "yule-walker"}, "only AR"),
        (SPOTS, {"criterion": "bic"}, "unknown criterion"),
    ],
)
def test_refusals(samples, more, reason):
    with pytest.raises(KalrxError, match=reason):
        fit(samples, **more)
