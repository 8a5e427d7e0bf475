"""What a node says of its share in a stream, and the statuses that all nodes' answers add up to."""

import asyncio
from collections.abc import Sequence

from kalrx_server.cluster.feed import IDLE
from kalrx_server.cluster.share import Share
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json

_COUNTS = "listeners", "frames", "dropped_frames"
_MEASURED = "rate", "load", "delay"


async def answer(share: Share, question: Json) -> Json:
    """A question may name a `sequence` to wait for, a `receiver` with or without its `gains`, or `status`."""
    await share.update()
    job = share.job
    if job and "sequence" in question:
        async with asyncio.timeout(limits.REPLAY_SECONDS):
            await job.reach(question["sequence"])
    if "receiver" not in question:
        return of_stream(share) if "status" in question else {}
    if job:
        await job.built(question["receiver"])
    relay = share.guests.relays.get(question["receiver"])
    found: Json = {"counts": relay.fanout.counts()} if relay else {}
    if job and (slot := job.deck.slots.get(job.by_id.get(question["receiver"], ""))):
        found |= {"notice": slot.notice, "status": slot.status()}
        if "gains" in question:
            found["gains"] = await job.deck.gains(slot)
    return found


def of_stream(share: Share) -> Json:
    guests, job, feed = share.guests, share.job, share.feed
    found: Json = {
        "shed": guests.shed,
        "private": len(guests.private),
        "listeners": sum(len(relay.fanout.listeners) for relay in guests.relays.values()),
    }
    if feed and feed.usable:
        found["feed"] = feed.intake.status()
    if share.watcher:
        found |= share.watcher.status()
    if job:
        counts = {"position": job.deck.pipeline.position, "received": job.received, "dropped": job.dropped}
        found["job"] = counts | job.meter.measured
    return found


def stream_status(answers: Sequence[Json], idle: Json, receivers: int) -> Json:
    """`idle` is the status without a feed. Of several jobs, the slowest shows."""
    status = next((each["feed"] for each in answers if "feed" in each), idle)
    jobs = [each["job"] for each in answers if "job" in each]
    worst = {key: max(each.get(key, 0.0) for each in jobs or [status]) for key in (*_MEASURED, "dropped")}
    monitors = sorted((each for each in answers if "monitor" in each), key=lambda each: "feed" in each)
    return (
        {"overflows": 0, "measured_rate": None, "warnings": []}
        | status
        | worst
        | ({"monitor": monitors[-1]["monitor"]} if monitors else {})
        | {
            "position": min((each["position"] for each in jobs), default=None),
            "overloaded": any(each.get("overloaded") for each in (status, *jobs)),
            "shed": sum(each.get("shed", 0) for each in answers),
            "receivers": receivers + sum(each.get("private", 0) for each in answers),
            "listeners": sum(each.get("listeners", 0) for each in answers),
        }
    )


def counts(answers: Sequence[Json]) -> Json:
    return {key: sum(each["counts"][key] for each in answers if "counts" in each) for key in _COUNTS}


def here(share: Share, receivers: dict[str, Json]) -> tuple[Json, dict[str, Json]]:
    """For metrics and logs: this node's own part in the stream, and in each receiver."""
    found, slots = of_stream(share), share.job.deck.slots if share.job else {}
    idle = IDLE | {"received": found.get("job", IDLE)["received"]}
    if "feed" not in found and found.get("job", {}).get("rate"):
        idle["state"] = "live"
    statuses = {}
    for name, value in receivers.items():
        relay, slot = share.guests.relays.get(value["id"]), slots.get(name)
        if relay or slot:
            statuses[name] = (slot.status() if slot else {}) | (relay.fanout.counts() if relay else {})
    return stream_status([found], idle, sum("/" not in name for name in slots)), statuses
