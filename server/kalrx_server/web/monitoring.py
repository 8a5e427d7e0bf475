"""Probes, Prometheus metrics and the periodic line in the log."""

import asyncio
from collections.abc import Iterator

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from kalrx_server import logs
from kalrx_server.backend import Backend
from kalrx_server.settings.specs import Json
from kalrx_server.web import access
from kalrx_server.web.messages import Reply
from kalrx_server.web.rest import BEARER, Home
from kalrx_server.web.schemas import REFUSALS
from kalrx_server.web.service import Service, service_of

router = APIRouter(responses=REFUSALS)
REPORT_SECONDS = 60.0
_PROCESS = ProcessCollector(registry=None)

# The key in a status, the metric's type and name, and its help.
_Row = tuple[str, type[Counter] | type[Gauge], str, str]
_STREAM: list[_Row] = [
    ("live", Gauge, "live", "1 while samples come"),
    ("received", Counter, "samples", "Samples received"),
    ("dropped", Counter, "dropped_samples", "Samples dropped because the machine fell behind"),
    ("reconnects", Counter, "reconnects", "Times that a network source came back"),
    ("overflows", Counter, "overflows", "Times that a radio lost samples"),
    ("rate", Gauge, "samples_per_second", "Samples received in the last second"),
    ("load", Gauge, "load_ratio", "Share of the last second that the stream's worker was busy"),
    ("overloaded", Gauge, "overloaded", "1 while the machine does not keep up with the stream"),
    ("shed", Counter, "shed_receivers", "Private receivers sent away to keep up"),
    ("measured_rate", Gauge, "measured_rate", "A live source's samples a second, over the last 20 s"),
    ("warnings", Gauge, "warnings", "Doubts about the source, which the stream's status spells out"),
    ("delay", Gauge, "delay_seconds", "Longest time from samples in to frames queued, in the last second"),
]
_MONITOR: list[_Row] = [
    ("heard", Counter, "transmissions", "Transmissions kept"),
    ("heard_seconds", Counter, "transmission_seconds", "Their lengths, added up"),
    ("on_air", Gauge, "on_air", "Transmissions that have not ended"),
    ("lost", Counter, "lost_transmissions", "Transmissions that could not be stored"),
    ("dropped", Counter, "dropped_samples", "Samples that the monitor alone missed, because it fell behind"),
    ("failures", Counter, "failures", "Times that the monitor failed"),
    ("cost", Gauge, "cost_ratio", "Share of a core that the monitor takes"),
]
_RECEIVER: list[_Row] = [
    ("locked", Gauge, "locked", "1 while the carrier is locked"),
    ("signal", Gauge, "signal", "1 while a signal is present"),
    ("snr_db", Gauge, "snr_db", "Signal-to-noise ratio"),
    ("delay", Gauge, "delay_seconds", "The receiver's own delay"),
    ("cost", Gauge, "cost_ratio", "Share of a core that the receiver takes"),
    ("listeners", Gauge, "listeners", "Listeners"),
    ("frames", Counter, "frames", "Frames queued for listeners"),
    ("dropped_frames", Counter, "dropped_frames", "Frames that slow listeners lost"),
    ("failures", Counter, "failures", "Times that the receiver failed"),
]


@router.get("/healthz")
async def health() -> Reply:
    """The process answers."""
    return Reply({"status": "ok"})


@router.get("/readyz", responses={503: {"description": "Starting or stopping"}})
async def readiness(request: Request) -> Reply:
    """Kernels are warm and the saved streams are up."""
    ready = service_of(request).ready
    return Reply({"status": "ready" if ready else "not ready"}, 200 if ready else 503)


@router.get("/v1/access", dependencies=[BEARER])
async def role(request: Request) -> Reply:
    """What the caller may do: none, listen or control."""
    return Reply({"role": access.role_of(request)})


@router.get("/metrics", response_class=Response, dependencies=[BEARER])
async def metrics(request: Request, backend: Home) -> Response:
    text = await asyncio.to_thread(generate_latest, _Snapshot(service_of(request), backend))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


class _Snapshot(Collector):
    def __init__(self, service: Service, backend: Backend) -> None:
        self._seats, self._streams = service.seats.counts.copy(), backend.running_here()

    def collect(self) -> Iterator[Metric]:
        yield from _PROCESS.collect()
        connections = Gauge("kalrx_connections", "Open connections that carry signal", labels=["kind"])
        for seat in "listeners", "private", "producers":
            connections.add_metric([seat], self._seats[seat])
        yield connections
        streams: list[tuple[list[str], Json]] = [
            ([name], each | {"live": each["state"] == "live", "warnings": len(each["warnings"])})
            for name, each, _ in self._streams
        ]
        receivers = [([name, key], each) for name, _, all_ in self._streams for key, each in all_.items()]
        monitors = [(names, each["monitor"]) for names, each in streams if "monitor" in each]
        for subject, labels, rows, statuses in (
            ("stream", ["stream"], _STREAM, streams),
            ("monitor", ["stream"], _MONITOR, monitors),
            ("receiver", ["stream", "receiver"], _RECEIVER, receivers),
        ):
            for key, kind, name, help_ in rows:
                family = kind(f"kalrx_{subject}_{name}", help_, labels=labels)
                for names, status in statuses:
                    if status.get(key) is not None:
                        family.add_metric(names, float(status[key]))
                yield family


async def report(backend: Backend) -> None:
    while True:
        await asyncio.sleep(REPORT_SECONDS)
        for name, status, receivers in backend.running_here():
            keys = "state", "rate", "load", "delay", "overloaded", "dropped", "shed", "receivers", "listeners"
            totals = {
                key: sum(each.get(key, 0) for each in receivers.values())
                for key in ("locked", "dropped_frames")
            }
            logs.info("stream status", stream=name, **{key: status[key] for key in keys}, **totals)
