"""The same ending for several estimates."""

import numpy as np

from kalrx.compiled.block import Block, Rows, Status
from kalrx.compiled.chain import Chain


class Fork(Block):
    """Rows of estimate, innovation and further estimates. Each estimate has a chain of its own, all alike."""

    def __init__(self, chains: list[Chain]) -> None:
        self._chains, self.clock, self.delay = chains, chains[0].clock, chains[0].delay

    def process(self, x: Rows) -> Rows:
        first, *others = self._chains
        more = [chain.process(x[[row, 1]])[:1] for row, chain in enumerate(others, 2)]
        return np.concatenate([first.process(x[:2])[:2], *more])

    def report(self, status: Status) -> None:
        self._chains[0].report(status)
