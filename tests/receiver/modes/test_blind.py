"""The blind receiver against conventional ones. benchmarks/quality.py measures the same at length."""

import shutil

import numpy as np
import pytest
from scipy import signal

import packets
import scenes as s
import sounds
from kalrx import _programmes, simulate
from streams import decibels, joined


@pytest.fixture(scope="module")
def voice():
    try:
        return sounds.voice("vk5qi.raw", 6)
    except FileNotFoundError:
        pytest.skip("needs Debian's codec2-examples")


@pytest.mark.parametrize(
    ("mode", "snr", "margin"),
    [
        ("am", 0, 0.5),
        ("am", 20, 0.5),
        ("dsb", 10, 0.5),
        ("usb", 0, 0.5),
        ("lsb", 20, 0.5),
        ("pm", 10, 0.5),
        ("fm", 3, 3),
        ("fm", 10, 3),
    ],
)
def test_speech_beats_the_best_rival_with_a_true_error_bar(voice, mode, snr, margin):
    scene = s.transmit(voice, mode, snr)
    ours = s.kalrx(scene)
    assert s.sdr(ours, voice) > s.sdr(s.best_rival(scene), voice) + margin
    assert s.intelligibility(ours, voice) > s.intelligibility(s.conventional(scene), voice)
    assert abs(s.error_bar(scene)) < 2


@pytest.mark.parametrize(
    ("mode", "trouble", "settings", "loss"),
    [
        ("am", {"noise_through": s.tilted}, {}, 2),
        ("usb", {"noise_through": s.tilted}, {}, 2),
        ("am", {"noise_through": s.stepping}, {}, 1),
        ("usb", {"noise_through": s.stepping}, {}, 1.5),
        ("usb", {"noise_through": s.prefiltered}, {}, 0.5),
        ("am", {"trouble": s.whistle(1234, 0.5)}, {}, 0.5),
        ("dsb", {"trouble": s.whistle(-1234, 0.5)}, {}, 0.5),
        ("usb", {"trouble": s.whistle(1234, 0.5)}, {"notch": True}, 3),
        ("am", {"trouble": s.splatter(-3000, -800, 0.5)}, {}, 2.5),
        ("am", {"trouble": s.splatter(-3000, -300, 0.5)}, {"sideband": "upper"}, 3.5),
        ("am", {"trouble": s.impulses(50, 50)}, {}, 0.5),
        ("usb", {"trouble": s.impulses(50, 50)}, {}, 0.5),
        ("fm", {"trouble": s.impulses(50, 50)}, {}, 0.5),
        ("am", {"trouble": s.whistle(4500, 1000)}, {}, 0.2),
        ("usb", {"trouble": s.splatter(-3000, -600, 150)}, {}, 0.2),
        ("fm", {"trouble": s.whistle(9000, 1000)}, {}, 0.2),
    ],
)
def test_trouble_costs_little(voice, mode, trouble, settings, loss):
    clean = s.sdr(s.kalrx(s.transmit(voice, mode, 10)), voice)
    assert s.sdr(s.kalrx(s.transmit(voice, mode, 10, **trouble), **settings), voice) > clean - loss


@pytest.mark.parametrize("echo", [(0.0005, 0.5, 1), (0.001, 0.7, 0.3), (0.003, 0.7, 0.5)])
@pytest.mark.parametrize("snr", [10, 30])
def test_selective_fading(voice, echo, snr):
    scene = s.transmit(voice, "am", snr, trouble=s.two_paths(*echo))
    assert s.sdr(s.kalrx(scene), voice) > max(
        s.sdr(rival(scene), voice) for rival in (s.envelope, s.plain_pll)
    )


@pytest.mark.parametrize(
    "sound", [sounds.tone, sounds.morse, sounds.fsk, lambda count, rng: _programmes.tune(3, rng)]
)
@pytest.mark.parametrize("mode", ["am", "usb", "fm"])
@pytest.mark.parametrize("snr", [5, 40])
def test_it_does_no_harm(sound, mode, snr):
    message = 0.9 * sounds.as_message(sound(24_000, np.random.default_rng(3)))
    scene = s.transmit(message, mode, snr)
    assert s.sdr(s.kalrx(scene), message) > s.sdr(s.conventional(scene), message) - 0.05


@pytest.mark.parametrize(("modem", "threshold"), [("AFSK1200", 7.5), ("POCSAG1200", 1)])
def test_more_packets_decode_near_threshold(modem, threshold):
    if not shutil.which("multimon-ng"):
        pytest.skip("needs Debian's multimon-ng")
    plain, ours = packets.compare(modem, threshold, 16)
    assert ours > plain
    assert packets.compare(modem, 15, 6) == (6, 6)


@pytest.mark.parametrize("mode", ["am", "usb", "fm"])
def test_trust_runs_from_a_flat_passband_to_the_full_model(mode):
    tune = _programmes.tune(3, np.random.default_rng(0))
    scene = s.transmit(tune, mode, 14)
    flat, half, full = (s.kalrx(scene, trust=trust) for trust in (0, 0.5, 1))
    assert s.sdr(flat, s.conventional(scene)) > 25
    assert s.sdr(flat, tune) + 1 < s.sdr(half, tune) < s.sdr(full, tune) - 1


@pytest.mark.parametrize("mode", ["baseband", "am", "dsb", "usb", "pm", "fm"])
def test_noise_is_no_signal_and_its_innovations_are_nearly_white(mode):
    noise = simulate.add_noise(np.zeros(320_000, complex), 1e-9, np.random.default_rng(0))
    results = s.results({"sample_rate": 16_000, "mode": mode, "bandwidth": 3000}, noise, 160_000)
    assert not joined(results, "present").any()
    if mode in ("baseband", "dsb", "usb"):
        innovation = joined(results, "innovation")
        assert 0.75 < np.var(innovation) < 1.1
        assert abs(np.mean(innovation[1:] * innovation[:-1])) < 0.15


def test_cw_is_heard_at_its_pitch():
    carrier = simulate.add_noise(
        np.exp(2j * np.pi * 5000 * np.arange(48_000) / 48_000), 0.1, np.random.default_rng(0)
    )
    heard = joined(s.results({"sample_rate": 48_000, "preset": "cw", "carrier": 5000}, carrier))
    assert decibels((heard - np.cos(2 * np.pi * 700 * np.arange(8000) / 8000))[2000:7000], 0.7) < -20


def test_broadcast_fm_undoes_pre_emphasis_and_drops_the_pilot():
    rate, t = 480_000, np.arange(240_000) / 480_000
    tones = np.exp(2j * np.pi * np.outer([400, 10_000], t))
    sent = (0.1 * (1 + 2j * np.pi * np.array([400, 10_000]) * 75e-6) @ tones).real + 0.1 * np.cos(
        2 * np.pi * 19_000 * t
    )
    config = {"sample_rate": rate, "preset": "broadcast-fm", "carrier": 50_000}
    heard = joined(
        s.results(config, simulate.add_noise(simulate.modulate(sent, config), 1e-4, np.random.default_rng(0)))
    )
    truth = signal.resample(0.1 * tones.real.sum(axis=0), len(heard))
    assert decibels((heard - truth)[12_000:-2000], truth) < -45


@pytest.mark.parametrize(
    ("mode", "shape"), [("am", s.tilted), ("fm", s.tilted), ("am", s.prefiltered), ("usb", s.prefiltered)]
)
def test_shaped_noise_is_no_signal(mode, shape):
    noise = simulate.add_noise(np.zeros(5 * s.FAST, complex), 1, np.random.default_rng(0))
    results = s.results({"sample_rate": s.FAST, "mode": mode, "bandwidth": 3000}, shape(noise, None))
    assert not joined(results, "present").any()


def test_the_quiet_parts_of_music_are_not_taken_for_noise():
    tune = _programmes.tune(6, np.random.default_rng(0))
    chords = sounds.as_message(
        sum(np.interp(np.arange(40_000) * ratio, np.arange(48_000), tune) for ratio in (0.5, 0.63, 0.75, 1))
    )
    scene = s.transmit(chords, "usb", 45)
    assert s.sdr(s.kalrx(scene), chords) > s.sdr(s.conventional(scene), chords) - 0.05


def test_a_stated_noise_serves_a_learned_message(voice):
    scene = s.transmit(voice, "usb", 10)
    stated = s.kalrx(scene, noise={"variance": scene.noise * 4 * s.FAST / 8000})
    assert s.sdr(stated, voice) == pytest.approx(s.sdr(s.kalrx(scene), voice), abs=0.3)


@pytest.mark.parametrize("lag", [0, 0.005, 0.02])
def test_a_shorter_lag_shortens_the_delay_and_keeps_the_error_bar(voice, lag):
    if not lag:  # With no time for frames the model is stationary, and so must the message be.
        voice = simulate.draw(
            {"order": 2, "corner": 400, "variance": 0.05}, 8000, 48_000, np.random.default_rng(0)
        )
    scene = s.transmit(voice, "am", 10)
    results = s.results(scene.config | {"lag": lag}, scene.samples)
    assert len(results[-1].estimate) / 8000 <= lag + 0.01
    claimed = np.mean([result.error_variance for result in results[10:]])
    assert abs(decibels((joined(results) - voice)[8000:-400], claimed**0.5)) < 2


@pytest.mark.parametrize("seed", range(4))
def test_dsb_keeps_its_sign_through_short_pauses(voice, seed):
    dsb, am = (s.sdr(s.kalrx(s.transmit(voice, mode, 10, seed)), voice, skip=1.5) for mode in ("dsb", "am"))
    assert dsb > am - 0.5
