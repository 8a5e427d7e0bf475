import json
from fractions import Fraction
from math import ceil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalrx import ConfigError, KalrxError, Receiver, simulate
from streams import KINDS, MESSAGE, MODES, STATED, config_for, decibels, joined, run, signal_for

every_kind = pytest.mark.parametrize("config", KINDS.values(), ids=KINDS)


@every_kind
def test_chunking_changes_nothing(config):
    _, samples = signal_for(config)
    cuts = np.r_[0, 0, 1, 2, np.sort(np.random.default_rng(1).integers(3, len(samples), 40))]
    cuts = np.sort(np.r_[cuts, 9000 + np.arange(400), 9200])
    whole, parts = run(Receiver(config), samples), run(Receiver(config), samples, cuts)
    assert decibels(joined(parts) - joined(whole), joined(whole)) < -80
    assert decibels(joined(parts, "innovation") - joined(whole, "innovation"), 1) < -50
    assert [r.start for r in parts] == list(np.cumsum([0] + [len(r.estimate) for r in parts[:-1]]))


@every_kind
def test_the_count_and_the_delay_are_true(config):
    _, samples = signal_for(config, 0.2)
    receiver, rate, out, held = Receiver(config), config["sample_rate"], 0, []
    for at in range(0, len(samples) - 7, 7):
        out += len(receiver.process(samples[at : at + 7]).estimate)
        held.append((at + 6) / rate - out / receiver.output_rate)
    assert max(held) <= receiver.delay <= max(max(held), 0) + 0.004
    assert out + len(receiver.flush().estimate) == ceil((at + 7) * receiver.output_rate / rate)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("stated", [False, True])
def test_estimates_are_in_time_and_in_phase_after_weeks(mode, stated):
    start, rate = 2**40, 48_000
    config = config_for(mode, output_rate=8000, bandwidth=3000, **STATED if stated else {})
    config |= {} if mode == "baseband" else {"carrier": 11_000.37, "phase": 1.0}
    config |= (
        {"message": {"order": 2, "corner": 2000, "variance": 0.1}, "noise": {"variance": 1e-6}}
        if stated
        else {}
    )

    def tone(index, per_second):
        return 0.3 * np.cos(2 * np.pi * (index * 700 % per_second) / per_second)

    samples = simulate.modulate(tone(start + np.arange(rate), rate), config, start)
    results = run(Receiver(config, start), simulate.add_noise(samples, 1e-6, np.random.default_rng(0)))
    assert results[0].start == ceil(Fraction(start, 6))
    truth = tone(results[0].start + np.arange(8000), 8000)
    assert decibels((joined(results) - truth)[4000:7000], truth) < -40


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("rate", "bandwidth"),
    [(8000, 3000), (12_001, 100), (48_000, 200), (48_000, 1000), (2.4e6, None), (1e6, 15_000)],
)
@pytest.mark.parametrize("output_rate", [None, 44_100])
def test_the_default_delay_is_at_most_50_ms(mode, rate, bandwidth, output_rate):
    assert (
        Receiver(
            {"sample_rate": rate, "mode": mode, "bandwidth": bandwidth, "output_rate": output_rate}
        ).delay
        <= 0.05
    )


@every_kind
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30, 0])
def test_bad_samples_are_counted_and_the_output_recovers(config, bad):
    _, samples = signal_for(config, 1.6)
    spoilt, count = samples.copy(), len(samples) // 10
    spoilt[count : 2 * count] = bad
    clean, results = joined(run(Receiver(config), samples)), run(Receiver(config), spoilt, [2 * count])
    estimate, last = joined(results), slice(-len(clean) // 5, -len(clean) // 20)
    assert np.isfinite(estimate).all()
    assert np.isfinite(joined(results, "innovation")).all()
    assert results[-1].status["missing"] == (count if bad else 0)
    json.dumps([[r.status, r.error_variance] for r in results], allow_nan=False)
    # DSB may come back with the other sign, and a trend with another level.
    estimate, clean = np.diff(estimate), np.diff(clean)
    assert min(decibels((estimate - sign * clean)[last], clean) for sign in (1, -1)) < -14


@every_kind
def test_silence_gives_no_signal(config):
    results = run(Receiver(config), 0 * signal_for(config)[1], [0, 5000])
    assert np.isfinite(joined(results)).all()
    json.dumps([[r.status, r.error_variance] for r in results], allow_nan=False)
    assert not results[-1].status["signal"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("scale", [1e-7, 3e4])
def test_the_input_level_changes_nothing(mode, scale):
    config = KINDS[f"blind {mode}"]
    _, samples = signal_for(config)
    plain, scaled = (joined(run(Receiver(config), samples * each)) for each in (1, scale))
    assert decibels(scaled / (1 if mode in ("am", "pm", "fm") else scale) - plain, plain) < -50


@pytest.mark.parametrize("chunk", [[[1, 2], [3, 4]], ["a"], [[1], [2, 3]], None, 3.0])
def test_what_is_not_samples_is_refused(chunk):
    with pytest.raises(KalrxError, match="1-D array of numbers"):
        Receiver(KINDS["blind am"]).process(chunk)


def test_any_array_of_numbers_is_samples():
    config = KINDS["stated baseband"]
    values = np.arange(400) % 7
    expected = joined(run(Receiver(config), values.astype(np.float32)))
    for same in (
        values,
        values.astype(">f8"),
        np.repeat(values, 2).astype(np.float32)[::2],
        np.frombuffer(values.astype("f4").tobytes(), "f4"),
    ):
        assert np.array_equal(joined(run(Receiver(config), same)), expected)


def test_complex_samples_cannot_follow_real_ones():
    receiver = Receiver(KINDS["blind am"])
    receiver.process(np.ones(4))
    with pytest.raises(KalrxError, match="complex"):
        receiver.process(np.ones(4, complex))


def test_a_gap_shows_in_start_and_reset_forgets():
    config = KINDS["blind am"]
    _, samples = signal_for(config)
    receiver = Receiver(config)
    first = receiver.process(samples)
    assert len(first.estimate) + len(receiver.skip(4800).estimate) == 4000
    assert receiver.process(samples).start == 4800
    receiver.reset()
    assert np.array_equal(receiver.process(samples).estimate, first.estimate)


def test_a_receiver_with_no_delay_is_cross_faded_too():
    config = KINDS["stated baseband"] | {"lag": 0}
    receiver, ones = Receiver(config), np.ones(9600)
    before = receiver.process(ones).estimate[-1]
    receiver.retune(config | {"amplitude": 4})
    after = receiver.process(ones).estimate
    assert after[-1] == pytest.approx(0.25, rel=0.02)
    assert abs(np.diff(after, prepend=before)).max() < 0.001


def test_retuning_makes_no_click_and_no_gap():
    t = np.arange(96_000) / 48_000
    samples = sum(
        (1 + 0.5 * np.cos(2 * np.pi * tone * t)) * np.exp(2j * np.pi * f * t)
        for f, tone in [(11_000, 200), (-9000, 300)]
    )
    config = config_for("am", output_rate=8000, bandwidth=3000)
    receiver, results = Receiver(config), []
    for number, part in enumerate(np.split(simulate.add_noise(samples, 1e-5, np.random.default_rng(0)), 200)):
        if 100 <= number <= 112:  # As when a dial is dragged.
            receiver.retune(config | {"carrier": -9000 + 112 - number})
        results.append(receiver.process(part))
    estimate = joined([*results, receiver.flush()])
    assert len(estimate) == 16_000
    assert abs(np.diff(estimate[4000:15_000])).max() < 0.25
    assert np.corrcoef(estimate[12_000:15_000], np.cos(2 * np.pi * 300 * t[::6])[12_000:15_000])[0, 1] > 0.9


def test_a_refused_retune_changes_nothing():
    config = KINDS["blind am"]
    _, samples = signal_for(config)
    receiver = Receiver(config)
    first = receiver.process(samples[:9000])
    for change in {"sample_rate": 96_000}, {"low_cut": 4000}, {"mode": "cw"}:
        with pytest.raises(ConfigError, match=next(iter(change))):
            receiver.retune(config | change)
    assert np.array_equal(
        joined([first, *run(receiver, samples[9000:])]), joined(run(Receiver(config), samples, [9000]))
    )


_SHARES = st.none() | st.floats(-3, -0.31).map(lambda x: 10**x)


@pytest.mark.filterwarnings("ignore::kalrx.ConfigWarning")
@given(
    st.sampled_from(MODES),
    st.floats(0, 7),
    _SHARES,
    _SHARES,
    _SHARES,
    st.none() | st.integers(-20, 3000),
    st.sets(st.sampled_from(["message", "amplitude", "noise", "phase"])),
    st.booleans(),
)
def test_any_config_runs_or_is_refused(mode, decades, bandwidth, output, capture, lag, stated, real):
    rate = 10**decades
    known = STATED | {"phase": 0, "message": MESSAGE | {"corner": rate / 100}}
    config = {"sample_rate": rate, "mode": mode, "carrier": rate / 5, "lag": lag and lag / rate}
    shares = {"bandwidth": bandwidth, "output_rate": output, "capture": capture}
    config |= {key: share and share * rate for key, share in shares.items()} | {
        key: known[key] for key in stated
    }
    try:
        receiver = Receiver(config)
    except ConfigError:
        return
    samples = simulate.add_noise(np.exp(0.4j * np.pi * np.arange(20_000)), 0.1, np.random.default_rng(0))
    results = run(receiver, samples.real if real else samples, [333])
    assert abs(len(joined(results)) - 20_000 * receiver.output_rate / rate) <= 1
    assert np.isfinite(joined(results)).all()
    json.dumps([[r.status, r.error_variance] for r in results] + [receiver.gains()], allow_nan=False)
