import signal
import time

import pytest

from kalrx_cli.interrupts import Interrupts


def test_a_doubled_signal_is_one_but_a_later_one_interrupts():
    with Interrupts() as interrupts:
        interrupts.patient = True
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)
        assert list(interrupts.until_signal(iter([1]))) == []
        time.sleep(0.6)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
