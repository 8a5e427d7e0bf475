import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from gaussian import ONE_POLE, decibels, error, predicted, stated, transmit, without
from kalrx.simulate import add_noise, draw


def write(name, config):
    Path(name).write_text(json.dumps(config))


def record(name, samples):
    soundfile.write(name, samples, 1000, "FLOAT")


def test_design_as_a_table_json_and_a_plot(kalrx):
    write("c.json", stated(rate=50_000, message=ONE_POLE, noise=1000))
    write("t.json", {"noise": {"variance": 10_000}})
    status, out, err = kalrx("design c.json --lag 0 --truth t.json --plot d.png")
    assert (status, err) == (0, [])
    assert "error at zero lag        0.18098" in out
    assert "error with the truth     0.914" in out
    assert Path("d.png").read_bytes().startswith(b"\x89PNG")
    report = json.loads(kalrx("design -c c.json --lag 100ms --json")[1])
    assert report["error"] == pytest.approx(0.110423, rel=1e-3)
    assert "BELOW it" in kalrx("design c.json --mode pm --phase 0 --index 30")[1]


def test_fit_writes_a_config_that_demod_takes(kalrx):
    config = stated(noise=0.3)
    a, y = transmit(config, 30_000)
    record("in.wav", y)
    status, out, err = kalrx("fit in.wav --ar 2 -o model.json --spectra s.csv --plot f.svg")
    assert (status, err) == (0, [])
    assert "ARIMA(2, 0, 2)" in out
    assert "white (Ljung-Box" in out
    assert np.loadtxt("s.csv", delimiter=",", skiprows=1)[-3000:, 1:].mean(0) == pytest.approx(6e-4, rel=0.1)
    assert kalrx("demod in.wav -c model.json --infinite-lag --exact-start -o out.npz")[0] == 0
    assert decibels(error(np.load("out.npz")["estimate"], a), predicted(config)) < 0.4


def events(out):
    return [each for each in map(json.loads, out.splitlines()) if each["type"] == "event"]


def test_detect_lists_when_each_model_is_present(kalrx):
    rng, x = np.random.default_rng(0), np.zeros(20_100)
    for name, corner, at in ("slow", 10, 3000), ("fast", 150, 12_000):
        write(f"{name}.json", stated(message=(message := {"order": 2, "corner": corner})))
        x[at : at + 2000] = draw(message, 1000, 2000, rng)
    record("in.wav", add_noise(x, 0.5, rng))
    found = events(kalrx("detect in.wav -c slow.json -c fast.json --window 0.5 --start 1 --json")[1])
    assert [(e["start"], e["end"], e["model"]) for e in found] == [(3, 5, "slow.json"), (12, 14, "fast.json")]
    assert "not found" in kalrx("detect in.wav -c slow.json --start 6 --duration 5")[1]


def test_detect_finds_a_known_signal_to_the_sample_in_coloured_noise(kalrx):
    rng, hum = np.random.default_rng(0), {"order": 1, "corner": 10, "variance": 5}
    chirp, x = np.sin(np.arange(300) ** 2 / 300), draw(hum, 1000, 40_000, rng)
    for at in 1234, 16_200:
        x[at : at + 300] += chirp
    record("in.wav", add_noise(x, 0.5, rng))
    record("chirp.wav", chirp)
    write("noise.json", {"mode": "baseband", "noise": {"variance": 0.5, "colored": hum}})
    found = events(kalrx("detect in.wav -c noise.json --known chirp.wav --json")[1])
    assert [each["start"] for each in found] == [1.234, 16.2]


@pytest.mark.parametrize(
    "flags", ["--ar 1", "--ar 1 --noise 0", "--ar 0 --differences 1", "--ar 1 --ma 1 --season 4"]
)
def test_a_fit_to_the_background_serves_to_find_a_known_signal(kalrx, flags):
    rng, chirp = np.random.default_rng(0), np.sin(np.arange(300) ** 2 / 300)
    x = add_noise(draw({"order": 1, "corner": 10, "variance": 5}, 1000, 20_000, rng), 0.5, rng) + 2
    x[15_432 : 15_432 + 300] += chirp
    record("in.wav", x)
    record("chirp.wav", chirp)
    assert kalrx(f"fit in.wav --duration 10 {flags} -o background.json")[0] == 0
    found = events(kalrx("detect in.wav -c background.json --known chirp.wav --json")[1])
    assert [each["start"] for each in found] == [15.432]


def test_detect_chooses_among_fitted_models(kalrx):
    rng, x = np.random.default_rng(0), np.zeros(10_000)
    for name, corner, at in ("slow", 10, 2000), ("fast", 100, 6000):
        sent = draw({"order": 2, "corner": corner}, 1000, 12_000, rng)
        x[at : at + 2000] = sent[-2000:]
        record("in.wav", add_noise(sent[:-2000], 0.5, rng))
        assert kalrx(f"fit in.wav --ar 2 -o {name}.json")[0] == 0
    record("in.wav", add_noise(x, 0.5, rng))
    found = events(kalrx("detect in.wav -c slow.json -c fast.json --window 0.5 --json")[1])
    assert [(e["start"], e["end"], e["model"]) for e in found] == [(2, 4, "slow.json"), (6, 8, "fast.json")]


def test_detect_without_a_recording_gives_the_roc(kalrx):
    write("c.json", stated(noise=4))
    status, out, _ = kalrx("detect -c c.json --window 50ms --rule minimax --trials 500 --json --plot r.png")
    test = json.loads(out)
    assert status == 0
    assert test["false_alarm"] == pytest.approx(1 - test["detection"])
    for point in test["roc"]:
        assert point["simulated_detection"] == pytest.approx(point["detection"], abs=0.08)


def test_demod_combines_a_files_channels_and_writes_further_lags(kalrx):
    sensors = [{"gain": 1, "noise": 0.5}, {"gain": -2, "noise": 0.5}]
    config, rng = stated(sensors=sensors, lag=0.05, lags=[0]), np.random.default_rng(0)
    a = draw(config["message"], 1000, 40_000, rng)
    record("in.wav", add_noise(np.outer(a, [1, -2]).ravel(), 0.5, rng).reshape(-1, 2))
    write("c.json", config)
    write("learn.json", without(config, "sensors", "noise"))
    assert "--real reads each column" in kalrx("demod in.wav -c c.json -o out.npz")[2][0]
    for line in "-c c.json", "-c learn.json --channel all":
        assert kalrx(f"demod in.wav {line} --real -o out.npz")[0] == 0
        out = np.load("out.npz")
        assert decibels(error(out["estimate"], a), predicted(config)) < 0.4
        assert decibels(error(out["by_lag_0"], a), predicted(config | {"lag": 0})) < 0.4


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("design", "give one config file"),
        ("design none.json", "No such file"),
        ("design blind.json", "message, amplitude, noise: should be stated"),
        ("design c.json --plot d.txt", "should end in"),
        ("fit in.wav -o in.wav", "is also an input"),
        ("fit in.wav --method yule-walker --noise 99 -o m.json", "floor of the fitted spectrum"),
        ("fit SDRSharp_20240101_120000Z_7100000Hz_IQ.wav", "is IQ"),
        ("detect in.wav", "give -c FILE"),
        ("detect in.wav -c blind.json", "needs a stated variance"),
        ("detect -c c.json --false-alarm 2", "between 0 and 1"),
        ("detect -c c.json --prior 1.5", "between 0 and 1"),
        ("detect -c c.json --window 1e9", "--window: should be from"),
        ("detect in.wav -c c.json --window 100", "shorter than one window"),
    ],
)
def test_a_mistake_gets_one_line(kalrx, line, reason):
    write("c.json", stated())
    write("blind.json", {"mode": "baseband", "sample_rate": 1000})
    record("in.wav", transmit(stated(), 1000)[1])
    status, _, err = kalrx(line)
    assert status == 1
    assert len(err) == 1
    assert reason in err[0]
    assert not Path("m.json").exists()
