import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.arima_process import arma_acovf

from gaussian import decibels, error, predicted, receive, stated, transmit
from kalrx import Config, ConfigError, Receiver
from kalrx.models.message import parse_message

RATE = 1000
RESONANCE = {"kind": "rational", "numerator": [30, 0], "denominator": [1, 20, 1e5], "variance": 2}
KINDS = [
    {"order": 24, "corner": 40},
    {"kind": "wiener", "diffusion": 5},
    RESONANCE,
    {"kind": "rational", "numerator": [300], "denominator": [1, 20, 0]},
    {"kind": "arma", "ar": [1.5, -0.7], "ma": [0.4, 0.2, -0.1], "drive": 0.1},
    {"kind": "arma", "ar": [0.5], "differences": 1, "drive": 0.01},
    {
        "kind": "state_space",
        "dynamics": [[-10, 90], [-90, -10]],
        "drive": [[5, 0], [0, 5]],
        "readout": [1, 0],
    },
    {
        "kind": "state_space",
        "time": "discrete",
        "dynamics": [[0.9, 0.1], [0, 0.5]],
        "drive": [[0], [1]],
        "readout": [1, 0],
    },
    {"kind": "integrated", "of": {"order": 1, "corner": 5}, "gain": 30},
    {"kind": "covariance", "values": (0.9 ** np.arange(50) * np.cos(0.2 * np.arange(50))).tolist()},
    {"kind": "spectrum", "frequencies": [0, 50, 100], "density": [0.01, 0.02, 0]},
]


@pytest.mark.parametrize("message", KINDS, ids=lambda each: each.get("kind", "butterworth"))
def test_every_kind_has_the_error_it_predicts(message):
    config = stated(message=message, lag=0.01)
    assert Config.parse(Config.parse(config).to_dict()) == Config.parse(config)
    a, y = transmit(config, 150_000)
    got = receive(config, y)
    assert decibels(error(got.estimate, a), got.error) < 0.2
    assert np.var(got.innovation) == pytest.approx(1, abs=0.02)
    assert abs(np.mean(got.innovation[1:] * got.innovation[:-1])) < 0.012


def test_arma_has_the_covariance_that_statsmodels_gives():
    process = parse_message(KINDS[4]).sampled(RATE)
    expected = arma_acovf([1, -1.5, 0.7], [1, 0.4, 0.2, -0.1], 30, 0.1)
    np.testing.assert_allclose(process.autocovariance(30), expected, atol=1e-12)


def test_a_rational_model_has_its_spectrum():
    hertz = np.array([5.0, 50, 200])
    process = parse_message(RESONANCE | {"variance": None}).sampled(1e6)
    expected = abs(signal.freqs([30, 0], [1, 20, 1e5], 2 * np.pi * hertz)[1]) ** 2
    np.testing.assert_allclose(process.spectrum(hertz / 1e6) / 1e6, expected, rtol=1e-4)


@pytest.mark.parametrize(("order", "corner"), [(4, 1e-3), (12, 10), (8, 1e5)])
def test_a_butterworth_polynomial_gives_what_the_ladder_does(order, corner):
    top, bottom = signal.butter(order, 2 * np.pi * corner, analog=True)
    rational = {"kind": "rational", "numerator": list(top), "denominator": list(bottom), "variance": 1}
    errors = [
        predicted(stated(rate=100 * corner, message=each, lag=0))
        for each in (rational, {"order": order, "corner": corner})
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_measured_models_keep_what_was_measured():
    values = KINDS[-2]["values"]
    np.testing.assert_allclose(
        parse_message(KINDS[-2]).sampled(RATE).autocovariance(33), values[:33], atol=1e-9
    )
    hertz = np.linspace(0, 100, 20_001)
    density = np.interp(hertz, [0, 50, 100], [0.01, 0.02, 0])
    expected = np.trapezoid(density * np.cos(2 * np.pi * np.arange(20)[:, None] * hertz / RATE), hertz)
    np.testing.assert_allclose(parse_message(KINDS[-1]).sampled(RATE).autocovariance(20), expected, atol=1e-5)


def space(dynamics, readout, drive=((1,), (1,)), **more):
    return {"kind": "state_space", "dynamics": dynamics, "drive": drive, "readout": readout} | more


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"message": {"kind": "arma", "ar": [1.1]}}, "message.ar: is unstable"),
        ({"message": {"kind": "rational", "denominator": [1, -1]}}, "unstable.*right half plane"),
        ({"message": {"kind": "rational", "numerator": [1, 0], "denominator": [1, 1]}}, "infinite power"),
        ({"message": {"kind": "rational", "denominator": [1, 0], "variance": 1}}, "drifts"),
        ({"message": space([[1, 0], [0, -1]], [1, 1])}, "unstable"),
        ({"message": space([[-1, 0], [0, -2]], [1, 0])}, "unobservable.*1 of its 2"),
        ({"message": space([[-1, 0], [0, -1]], [0.3, 0.7])}, "unobservable"),
        ({"message": space([[-1, 0], [0, 0]], [1, 1], [[1], [0]])}, "never settle"),
        ({"message": space([[-1, 0]], [1, 1])}, "need 1 numbers"),
        ({"message": {"kind": "covariance", "values": [1, 2]}}, "not positive definite"),
        ({"message": {"kind": "arma", "sample_rate": 8000}}, "for 8000 samples a second, not 1000"),
        ({"message": {"kind": "spectrum", "frequencies": [0, 1], "density": [-3, -9]}}, "not decibels"),
        ({"message": {"kind": "armax"}}, "did you mean 'arma'"),
        ({"message": {"order": 33, "corner": 1}}, "message.order: .* 32"),
        ({"message": {"kind": "arma", "ar": [0.0] * 33}}, "message.ar: .* at most 32"),
        ({"message": {"kind": "integrated", "of": KINDS[8]}}, "message.of: unknown kind"),
        ({"message": KINDS[1], "noise": {"variance": 1, "colored": KINDS[1]}}, "unobservable"),
        ({"operation": {"numerator": [1], "denominator": [1, 0]}}, "unobservable"),
        ({"operation": {"numerator": [1, 0, 0]}}, "operation: takes more derivatives"),
        (
            {"prefilter": {"numerator": [1], "denominator": [1, -2], "time": "discrete"}},
            "prefilter: is unstable",
        ),
        ({"noise": {"variance": 0}}, "0 if there is `colored`"),
        ({"lags": [1e4]}, "lags: should be from 0 to 1000 s"),
        ({"lags": [0.1] * 9}, "lags: .* at most 8"),
        ({"message": None, "lags": [0.1]}, "needs a stated `message`"),
        ({"amplitude": None, "exact_start": True}, "needs a stated `amplitude`"),
        ({"channels": 17}, "channels: .* 16"),
        (
            {"message": {"order": 2, "corner": 1e-4}, "noise": {"variance": 1e6}, "infinite_lag": True},
            "more than",
        ),
        (
            {
                "message": KINDS[0] | {"order": 32},
                "noise": {"variance": 1, "colored": KINDS[0]},
                "operation": {"numerator": [1] * 20, "time": "discrete"},
            },
            "at most 64",
        ),
    ],
)
def test_an_impossible_model_is_refused_with_the_reason(change, reason):
    with pytest.raises(ConfigError, match=reason):
        Receiver(stated() | change)


numbers = st.sampled_from([0, 1, -1, 0.5, 2, 1e-9, 1e9, 1e-140, 1e140, 0.999999])
lists = st.lists(numbers, min_size=1, max_size=4)
pairs = st.lists(numbers, min_size=2, max_size=2)
squares = st.lists(pairs, min_size=2, max_size=2)
times = st.sampled_from(["continuous", "discrete"])
models = st.one_of(
    st.fixed_dictionaries({"kind": st.just("rational"), "numerator": lists, "denominator": lists}),
    st.fixed_dictionaries(
        {"kind": st.just("arma"), "ar": lists, "ma": lists, "differences": st.integers(0, 3)}
    ),
    st.builds(space, squares, pairs, squares, time=times),
    st.fixed_dictionaries({"kind": st.just("covariance"), "values": lists}),
    st.fixed_dictionaries({"kind": st.just("spectrum"), "frequencies": pairs, "density": pairs}),
    st.sampled_from(KINDS),
)
filters = st.fixed_dictionaries({"numerator": lists, "denominator": lists, "time": times})
extras = st.fixed_dictionaries(
    {},
    optional={
        "prefilter": filters,
        "operation": filters,
        "noise": st.fixed_dictionaries({"variance": st.sampled_from([0, 1e-9, 1]), "colored": models}),
        "amplitude": st.none(),
        "phase": st.none(),
        "bandwidth": st.just(20),
        "exact_start": st.just(True),
        "lags": st.just([0, 0.2]),
    },
)


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(["baseband", "am", "usb", "pm", "fm"]), models, extras)
def test_any_numbers_give_a_receiver_or_a_refusal(mode, message, more):
    try:
        got = receive(stated(mode, message=message) | more, np.random.default_rng(0).normal(size=3000))
    except ConfigError as refusal:
        assert "\n" not in str(refusal)  # noqa: PT017
    else:
        assert len(got.estimate)
        assert np.isfinite(got.estimate).all()
        assert np.isfinite([got.error, got.status["snr_db"]]).all()
