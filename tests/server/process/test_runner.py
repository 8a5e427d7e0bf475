import json
import signal
import subprocess

import pytest

from kalrx import ConfigError, wire
from kalrx_client import Client
from kalrx_server import running
from kalrx_server.work import engine
from serving import AM, STREAM, WIDE, Process, band, ending, free_port, http, stalled, until, ws


def samples_in(frames):
    return sum(len(wire.decode(each).arrays["estimate"]) for each in frames)


def test_a_pipe_feeds_a_stream_and_sigterm_flushes_everyone_and_no_token_is_logged(tmp_path):
    token, config = "a-control-token", tmp_path / "kalrx.json"
    streams = {"s": STREAM | {"source": {"kind": "stdin"}, "receivers": {"r": AM, "w": WIDE}}}
    config.write_text(json.dumps({"streams": streams}))
    flags = "--config", config, "--anonymous", "listen"
    with (
        Process(tmp_path, *flags, stdin=subprocess.PIPE, KALRX_CONTROL_TOKEN=token) as server,
        ws(server.url, "/v1/streams/s/receivers/r/output", max_queue=None) as listener,
        ws(server.url, "/v1/demodulate") as private,
        stalled(server.url, "/v1/streams/s/receivers/w/output"),
    ):
        client = Client(server.url, token)
        assert client.role() == "control"
        assert http(server.url).get(f"/v1/streams/s/receivers/x/audio.wav?token={token}").status_code == 404
        private.send(json.dumps(STREAM | AM))
        private.send(band(0.5).tobytes())
        first = private.recv(60)
        server.process.stdin.write(band(3).tobytes())
        server.process.stdin.flush()
        until(lambda: client.stream_status("s")["received"] == 144_000)
        server.process.send_signal(signal.SIGTERM)
        for socket, before, total in (listener, [], 24_000), (private, [first], 4000):
            code, message, frames = ending(socket)
            assert (code, message, samples_in(before + frames)) == (
                1012,
                "the server is shutting down",
                total,
            )
        assert server.process.wait(60) == 0
    assert token not in server.log
    assert len(server.events) == len(server.log.splitlines())
    assert {each["level"] for each in server.events} <= {"info", "warning"}
    assert server.events[-1]["event"] == "stopped"


def test_alive_at_once_but_ready_only_when_warm(monkeypatch):
    port, seen = free_port(), []

    def probe():
        seen.extend(
            http(f"http://127.0.0.1:{port}").get(path).status_code for path in ("/healthz", "/readyz")
        )

    monkeypatch.setattr(engine, "warm_up", probe)
    with running(port=port) as url:
        assert [*seen, http(url).get("/readyz").status_code] == [200, 503, 200]


def test_a_port_in_use_is_named():
    with running() as url, pytest.raises(ConfigError, match="in use"), running(port=int(url.split(":")[2])):
        pass


def test_the_log_reports_each_stream(monkeypatch, caplog):
    monkeypatch.setattr("kalrx_server.web.monitoring.REPORT_SECONDS", 0.05)
    caplog.set_level("INFO", "kalrx.server")
    with running() as url:
        Client(url).put_stream("s", STREAM)
        record = until(lambda: [each for each in caplog.records if each.message == "stream status"])[0]
    assert record.fields.keys() >= {"stream", "rate", "delay", "dropped", "locked"}
