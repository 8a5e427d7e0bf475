"""Which node runs which receivers. Pure, so any node finds the same answer."""

from collections import Counter
from collections.abc import Mapping, Sequence

Placement = dict[str, dict[str, list[str]]]
"""For each stream, each node's group of its receivers."""
SOURCE = "source"
"""A stream's source is placed like a receiver, but moves only when its node goes."""
_WORTH_MOVING = 0.25
"""How much less full than another a node must be to be given one of its groups."""


def place(
    wanted: Mapping[str, Sequence[str]], present: Placement, capacities: Mapping[str, int], tidy: bool
) -> Placement:
    """Give every receiver a node. With `tidy`, also make one move that improves on that.

    Each such move lessens what is over capacity, or else the number of groups, or else the unevenness, and
    worsens none before it in this list. So moves come to an end.
    """
    plan = _Plan(capacities)
    for stream, receivers in wanted.items():
        known, plan.groups[stream] = set(receivers), {}
        for node, group in present.get(stream, {}).items():
            if node in capacities:
                plan.give(stream, node, [each for each in group if each in known])
    homeless = {}
    for stream, receivers in wanted.items():
        placed = {each for group in plan.groups[stream].values() for each in group}
        homeless[stream] = [each for each in receivers if each not in placed]
    for stream in sorted(homeless, key=lambda each: -len(homeless[each])):
        plan.house(stream, homeless[stream])
    if tidy and not any(homeless.values()):
        _ = plan.shed() or plan.gather() or plan.even()
    return plan.groups


def _movable(group: list[str]) -> list[str]:
    return [each for each in group if each != SOURCE]


class _Plan:
    def __init__(self, capacities: Mapping[str, int]) -> None:
        self._capacities, self._nodes = capacities, sorted(capacities)
        self._load: Counter[str] = Counter()
        self.groups: Placement = {}

    def room(self, node: str) -> int:
        return self._capacities[node] - self._load[node]

    def fullness(self, node: str, more: int = 0) -> float:
        return (self._load[node] + more) / self._capacities[node]

    def give(self, stream: str, node: str, receivers: list[str]) -> None:
        if receivers:
            self.groups[stream].setdefault(node, []).extend(receivers)
            self._load[node] += len(receivers) - (SOURCE in receivers)

    def take(self, stream: str, node: str, count: int) -> list[str]:
        group = self.groups[stream][node]
        taken = _movable(group)[-count:]
        group[:] = [each for each in group if each not in taken]
        if not group:
            del self.groups[stream][node]
        self._load[node] -= len(taken)
        return taken

    def house(self, stream: str, receivers: list[str]) -> None:
        """With their stream's others if there is room, else together elsewhere, else wherever hurts least."""
        while receivers:
            count, free = len(_movable(receivers)), [each for each in self._nodes if self.room(each) > 0]
            if home := [each for each in free if each in self.groups[stream]]:
                node = max(home, key=self.room)
            elif whole := [each for each in free if self.room(each) >= count]:
                node = min(whole, key=lambda each: (self.fullness(each, count), self._streams(each)))
            else:
                node = max(free, key=self.room) if free else min(self._nodes, key=self.fullness)
            share = max(self.room(node), 1) + (receivers[0] == SOURCE)
            self.give(stream, node, receivers[:share])
            receivers = receivers[share:]

    def shed(self) -> bool:
        node, spare = min(self._nodes, key=self.room), sum(max(self.room(each), 0) for each in self._nodes)
        if self.room(node) >= 0 or not spare:
            return False
        stream, size = min(self._groups_of(node), key=lambda each: abs(each[1] + self.room(node)))
        count = size if size <= max(map(self.room, self._nodes)) else min(size, -self.room(node), spare)
        self.house(stream, self.take(stream, node, count))
        return True

    def gather(self) -> bool:
        for stream, groups in self.groups.items():
            sizes = {node: size for node, group in groups.items() if (size := len(_movable(group)))}
            if len(sizes) > 1:
                small = min(sizes, key=lambda each: sizes[each])
                other = max((each for each in sizes if each != small), key=self.room)
                if self.room(other) >= sizes[small]:
                    self.give(stream, other, self.take(stream, small, sizes[small]))
                    return True
        return False

    def even(self) -> bool:
        ranked = sorted(self._nodes, key=self.fullness)
        for full in reversed(ranked):
            groups = self._groups_of(full)
            for empty in ranked:
                if self.fullness(empty) >= (1 - _WORTH_MOVING) * self.fullness(full):
                    break
                moves = [
                    (max(self.fullness(full, -size), self.fullness(empty, size)), stream, size)
                    for stream, size in groups
                    if size <= self.room(empty) and self.fullness(empty, size) < self.fullness(full)
                ]
                if moves:
                    _, stream, size = min(moves)
                    self.give(stream, empty, self.take(stream, full, size))
                    return True
        return False

    def _groups_of(self, node: str) -> list[tuple[str, int]]:
        sizes = ((stream, len(_movable(groups.get(node, [])))) for stream, groups in self.groups.items())
        return [each for each in sizes if each[1]]

    def _streams(self, node: str) -> int:
        return sum(node in groups for groups in self.groups.values())
