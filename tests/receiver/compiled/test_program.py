"""Programs work through raw addresses, so their bounds, copies and restarts are checked here."""

import copy
import pickle

import numpy as np
import pytest

from kalrx import Bank, Receiver, Result
from kalrx.compiled import program
from streams import KINDS, config_for, joined, run, signal_for

FAST = [
    config_for(mode, sample_rate=600_000, carrier=1e5 * n - 123, **more)
    for n, (mode, more) in enumerate([("am", {}), ("usb", {"output_rate": 48_000}), ("fm", {})])
]


@pytest.mark.parametrize("config", [*KINDS.values(), *FAST], ids=[*KINDS, *range(len(FAST))])
def test_no_stage_gives_more_than_there_is_room_for(config):
    """Each stage is run alone, against the bound that it adds to a program's."""
    chain, samples = Receiver(config)._tuned.pipeline.chain, signal_for(config, 0.3)[1]
    programs = {id(b): [program.Program(s) for s in b.stages] for b in chain.blocks if hasattr(b, "stages")}
    cuts = np.cumsum(np.random.default_rng(0).choice([1, 7, 300, 4001, 20_000], 60))
    for x in np.split(samples, cuts[cuts < len(samples)]):
        for block in (each for whole in chain.blocks for each in programs.get(id(whole), [whole])):
            count, x = x.shape[-1], block.process(x)
            if isinstance(block, program.Program):
                assert x.size <= block.needs.output(count)
                assert block._steps["kept"] <= block._steps["keeps"]
            if not x.size:
                break


@pytest.mark.parametrize("config", [KINDS["blind dsb"], KINDS["odd rates"], *FAST])
def test_after_a_gap_it_is_as_a_new_receiver(config):
    samples, used = signal_for(config, 0.3)[1], Receiver(config)
    used.process(samples[:9001] * 5)
    used.skip(777)
    ours, fresh = run(used, samples), run(Receiver(config, 9778), samples)
    assert ours[0].start == fresh[0].start
    assert np.array_equal(joined(ours), joined(fresh))


def test_after_a_gap_a_bank_is_as_a_new_one():
    samples, used = sum(signal_for(config, 0.3)[1] for config in FAST), Bank(FAST)
    used.process(samples[:50_001] * 5)
    used.skip(777)
    for ours, fresh in zip(used.process(samples), Bank(FAST, 50_778).process(samples), strict=True):
        assert ours.start == fresh.start
        assert np.array_equal(ours.estimate, fresh.estimate)


def test_a_copy_goes_its_own_way():
    samples, bank = sum(signal_for(config, 0.2)[1] for config in FAST), Bank(FAST)
    for _ in range(2):
        bank.process(samples)
    other = copy.deepcopy(bank)
    expected = bank.process(samples)
    bank.process(samples * np.nan)
    del bank
    for ours, theirs in zip(other.process(samples), expected, strict=True):
        assert np.array_equal(ours.estimate, theirs.estimate)
        assert ours.status == theirs.status


def test_a_copy_ends_and_starts_again_as_its_original_does():
    samples, receiver = signal_for(FAST[0], 0.2)[1], Receiver(FAST[0])
    receiver.process(samples)
    other = copy.deepcopy(receiver)
    assert np.array_equal(other.flush().estimate, receiver.flush().estimate)
    assert np.array_equal(other.process(samples).estimate, receiver.process(samples).estimate)


@pytest.mark.parametrize("banked", [False, True])
def test_a_status_that_is_read_late_is_that_of_its_own_time(banked):
    samples = signal_for(FAST[0], 0.3)[1]
    samples[100_000:] = np.nan

    def results():
        source = Bank(FAST[:1]) if banked else Receiver(FAST[0])
        for part in np.split(samples, 6):
            yield source.process(part)[0] if banked else source.process(part)

    at_once = [(dict(result.status), result.error_variance) for result in results()]
    late = list(results())
    assert [(result.status, result.error_variance) for result in late] == at_once
    assert [status["locked"] for status, _ in at_once[::5]] == [True, False]
    thawed = pickle.loads(pickle.dumps(next(results())))
    assert type(thawed) is Result
    assert thawed.status == at_once[0][0]
