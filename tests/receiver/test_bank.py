import tracemalloc

import numpy as np
import pytest

from kalrx import Bank, ConfigError, Receiver
from kalrx.stated.smoother import Smoother
from streams import STATED, config_for, decibels, joined, run, signal_for

RATE = 600_000
CONFIGS = [
    config_for("am", sample_rate=RATE, carrier=-200_123.4),
    config_for("usb", sample_rate=RATE, carrier=-90_000, output_rate=11_025),
    config_for("lsb", sample_rate=RATE, carrier=299_000, bandwidth=500, blanker=False),
    config_for("fm", sample_rate=RATE, carrier=50_017),
    config_for("dsb", sample_rate=RATE, carrier=120_000, phase=0, bandwidth=1500, **STATED),
    config_for("am", sample_rate=RATE, carrier=200_000, phase=0, lag=1e-3, **STATED),
]


@pytest.fixture(scope="module")
def samples():
    return sum(signal_for(config, 0.6)[1] for config in CONFIGS)


@pytest.mark.parametrize(("start", "threads"), [(0, 1), (2**40 + 5, 2)])
def test_results_are_those_of_separate_receivers(samples, start, threads):
    outputs = run(Bank(CONFIGS, start, threads), samples, [0, 1, 777, 100_000])
    for config, results in zip(CONFIGS, zip(*outputs, strict=True), strict=True):
        alone = run(Receiver(config, start), samples)
        assert results[0].start == alone[0].start
        # After the last sample an FM discriminator sees only rounding errors, which differ.
        assert decibels((joined(results) - joined(alone))[:-300], joined(alone)) < -50


def test_receivers_come_change_and_go_while_it_runs(samples):
    bank, (first, second, third) = Bank(CONFIGS[:2]), np.split(samples, [60_000, 150_000])
    going, changing = bank.receivers
    results = [bank.process(first)[1]]
    bank.add(CONFIGS[3])
    bank.retune(changing, CONFIGS[0] | {"output_rate": 11_025})
    middle = bank.process(second)
    bank.remove(going)
    changed, added = zip(*run(bank, third), strict=True)
    alone = joined(run(Receiver(CONFIGS[3], len(first)), samples[len(first) :]))
    assert decibels((joined([middle[2], *added]) - alone)[800:], alone) < -30
    alone = joined(run(Receiver(CONFIGS[0] | {"output_rate": 11_025}), samples))
    assert decibels((joined([*results, middle[1], *changed]) - alone)[4400:], alone) < -15


def test_one_failing_receiver_stops_no_other(samples, monkeypatch):
    bank = Bank([CONFIGS[4], CONFIGS[1]])
    monkeypatch.setattr(Smoother, "process", lambda *_: 1 / 0)
    failure, result = bank.process(samples, return_exceptions=True)
    assert isinstance(failure, ZeroDivisionError)
    assert len(result.estimate) > 6000


def test_another_sample_rate_is_refused():
    with pytest.raises(ConfigError, match="sample_rate"):
        Bank([CONFIGS[0], config_for("am")])


def test_a_voice_channel_takes_under_a_megabyte(samples):
    Bank(CONFIGS).process(samples)
    tracemalloc.start()
    bank = Bank(CONFIGS[:4] * 8)
    bank.process(samples)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held / len(bank.receivers) < 1e6
