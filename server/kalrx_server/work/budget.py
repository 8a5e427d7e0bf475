"""Which private receivers must go when a stream cannot bear them all. Shared ones never do."""

from collections.abc import Collection

from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.work.pipeline import Slot

_UNFAIR = 2
"""A newcomer displaces only those that cost this many times as much."""


def too_costly(share: float) -> Refusal:
    return Refusal(
        422,
        f"this receiver takes {share:.0%} of a core, but a private one may take "
        f"{limits.MAX_PRIVATE_COST:.0%}; give it a lower order, lag, bandwidth or output_rate",
    )


def crowded_out(slot: Slot) -> Refusal:
    if slot.cost > limits.MAX_PRIVATE_COST:
        return too_costly(slot.cost)
    return Refusal(
        429, f"the stream is too busy to keep this private receiver, which takes {slot.cost:.1%} of a core"
    )


def check(others: Collection[Slot], share: float) -> None:
    """Refuse a private receiver for which there is no room."""
    staying = sum(each.cost for each in others if not each.private or each.cost <= _UNFAIR * share)
    if staying + share > limits.MAX_STREAM_COST:
        raise Refusal(
            429,
            f"the stream is too busy for this private receiver, which takes {share:.1%} of a core: "
            f"the others take {staying:.0%}, and the limit is {limits.MAX_STREAM_COST:.0%}",
        )


def surplus(slots: Collection[Slot], allowed: float) -> list[Slot]:
    """The costliest private ones, and of equals the newest, until the rest cost no more than `allowed`."""
    total, going = sum(each.cost for each in slots), []
    for slot in reversed(sorted(slots, key=lambda each: each.cost)):  # noqa: C413
        if slot.private and (total > allowed or slot.cost > limits.MAX_PRIVATE_COST):
            going.append(slot)
            total -= slot.cost
    return going
