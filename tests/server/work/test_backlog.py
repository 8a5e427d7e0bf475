import asyncio
from types import SimpleNamespace

import pytest

from kalrx_server.work import backlog as module


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)
    return clock


def holding(seconds):
    backlog = module.Backlog()
    backlog.restart(1000, 2)
    asyncio.run(backlog.write(bytes(2000 * seconds)))
    return backlog


def test_a_burst_is_not_dropped_while_the_worker_keeps_real_time(clock):
    backlog = holding(60)
    for _ in range(600):
        assert backlog.take(100)[0] == bytes(200)
        clock.now += 0.099


def test_when_the_oldest_is_too_late_all_that_is_overdue_goes(clock):
    backlog = holding(3)
    clock.now = 0.49
    assert backlog.take(100)[0] == bytes(200)
    clock.now = 1.1005
    assert backlog.take(100)[0] == backlog.dropped == 1001
    assert backlog.take(100)[0] == bytes(200)


def test_the_time_that_a_drop_takes_does_not_cause_the_next(clock):
    backlog, outcomes = holding(10), []
    for clock.now in 1.0, 1.6, 3.3, 3.5:
        outcomes.append(type(backlog.take(100)[0]))
    assert outcomes == [int, bytes, bytes, int]


def test_a_sender_far_ahead_waits():
    async def main():
        backlog = module.Backlog()
        backlog.restart(1000, 2)
        await backlog.write(bytes(2**23))
        second = asyncio.create_task(backlog.write(bytes(2)))
        await asyncio.sleep(0)
        assert not second.done()
        backlog.take(2**22)
        await second

    asyncio.run(main())
