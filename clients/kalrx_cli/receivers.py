"""The receivers of one pass: a bank for several, and a lone one as it is, since a bank adds delay."""

import os

from kalrx.bank import Bank
from kalrx.config import Config
from kalrx.io.samples import Samples
from kalrx.receiver import Receiver
from kalrx.result import Result

_RECEIVERS_PER_THREAD = 4


class Alone:
    """One receiver behind a bank's interface."""

    def __init__(self, config: Config, start: int) -> None:
        self.receivers = (Receiver(config, start),)

    def process(self, chunk: Samples) -> list[Result]:
        return [self.receivers[0].process(chunk)]

    def flush(self) -> list[Result]:
        return [self.receivers[0].flush()]

    def retune(self, receiver: Receiver, config: Config) -> None:
        receiver.retune(config)


def make_receivers(configs: list[Config], start: int) -> Alone | Bank:
    if len(configs) == 1:
        return Alone(configs[0], start)
    return Bank(configs, start, threads=min(len(configs) // _RECEIVERS_PER_THREAD, os.cpu_count() or 1))
