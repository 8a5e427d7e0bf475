"""Blocks and stages, one after another."""

from typing import Any, TypeVar

from kalrx.compiled.block import Block, Clock, Status
from kalrx.compiled.program import Program
from kalrx.compiled.record import Rows
from kalrx.compiled.stage import Stage

Part = TypeVar("Part", bound=Block | Stage)


class Chain(Block):
    """Stages that follow one another become one program."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.blocks: list[Block] = []

    @property
    def rate(self) -> float:
        return float(self.clock.rate)

    @property
    def program(self) -> Program | None:
        """If that is all that the chain is."""
        return self.blocks[0] if len(self.blocks) == 1 and isinstance(self.blocks[0], Program) else None

    @property
    def source(self) -> Any:
        """What feeds it, if not the samples."""
        return self.blocks[0].stages[0].source if isinstance(self.blocks[0], Program) else None

    def add(self, part: Part) -> Part:
        if isinstance(part, Block):
            self.blocks.append(part)
        elif self.blocks and isinstance(self.blocks[-1], Program):
            self.blocks[-1].add(part)
        else:
            self.blocks.append(Program(part))
        self.clock, self.delay = part.clock, self.delay + part.delay
        return part

    def process(self, x: Rows) -> Rows:
        for block in self.blocks:
            x = block.process(x)
            if not x.size:
                break
        return x

    def report(self, status: Status) -> None:
        for block in self.blocks:
            block.report(status)

    def describe(self) -> dict[str, Any]:
        return {key: value for block in self.blocks for key, value in block.describe().items()}
