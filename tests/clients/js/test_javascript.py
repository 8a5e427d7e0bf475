import json
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from kalrx import Receiver
from kalrx_client import Client
from kalrx_server import running
from overs import MONITORED, heard, overs, patient  # noqa: F401
from serving import AM, OTHER, STREAM, band, free_port, http, joined, pitch, unhurried, until  # noqa: F401

pytestmark = pytest.mark.usefixtures("unhurried")

CLIENT = Path(__file__).parents[3] / "clients" / "js" / "kalrx.js"
SCENARIO = Path(__file__).with_name("scenario.js").read_text()
TOKENS = {"control_token": "control+/=secret", "listen_token": "listen~?>secret"}


@contextmanager
def node(program):
    if not shutil.which("node"):
        pytest.skip("Node is not installed")
    source = f"import * as kalrx from {json.dumps(CLIENT.as_uri())};\n{program}"
    known = subprocess.run(["node", "-p", "typeof WebSocket"], capture_output=True, text=True).stdout
    flags = [] if "function" in known else ["--experimental-websocket", "--no-warnings"]
    command = [
        "node",
        *flags,
        "--input-type=module",
        "-e",
        source + "\nsetTimeout(process.exit, 12e4).unref()",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield lambda: json.loads(process.stdout.readline())
        finally:
            process.kill()


def in_node(url):
    arguments = json.dumps([url, *TOKENS.values()])
    with node(
        f"{SCENARIO}\nscenario(kalrx, ...{arguments}).then((x) => console.log(JSON.stringify(x)))"
    ) as read:
        return read()


def in_chromium(url):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page()
        page.goto(url + "/healthz")
        function = SCENARIO[SCENARIO.index("async function") :]
        return page.evaluate(
            f"async (a) => ({function})(await import('/kalrx.js'), ...a)", [url, *TOKENS.values()]
        )


@pytest.mark.parametrize("runtime", [in_node, in_chromium])
def test_the_whole_client(runtime):
    with running(**TOKENS) as url:
        assert http(url).get("/kalrx.js").text == CLIENT.read_text()
        seen = runtime(url)
    am = {"mode": "am", "output_rate": 8000}
    assert seen["roles"] == ["none", "listen", "control"]
    assert (seen["patched"], seen["retuned"]) == (am | {"bandwidth": 3000}, am | {"bandwidth": 2000})
    assert seen["listed"] == [
        [{"name": "a b?#ü", "config": STREAM}],
        [{"name": "r", "config": seen["patched"]}],
    ]
    assert [status for status, _ in seen["refusals"]] == [403, 403, 404, 422, 422, 422]
    assert "carrier" in seen["refusals"][-1][1]
    assert (len(seen["audio"]), pitch(seen["audio"][:8000]), seen["bins"]) == (8800, 440, 64)
    assert seen["gaps"] == [{"seconds": 0.5, "cause": "stream"}]
    receiver = Receiver(STREAM | am)
    tone = (1 + 0.5 * np.sin(2 * np.pi * 440 * np.arange(48_000) / 48_000)).astype(np.complex64)
    np.testing.assert_allclose(
        seen["estimate"], joined([receiver.process(tone), receiver.flush()]), atol=1e-3
    )


def test_a_private_receiver_comes_back_as_it_was_tuned(tmp_path):
    options = {"port": free_port(), "state": tmp_path}
    client = Client(url := f"http://127.0.0.1:{options['port']}")
    program = f"""
        const say = (value) => console.log(JSON.stringify(value));
        const own = new kalrx.Client("{url}").tune("s", {json.dumps(AM)});
        own.addEventListener("frame", ({{ detail }}) => detail.gap && say([detail.gap, own.receiver.config]));
        own.patch({{ carrier: -12000 }}).then(say);
    """
    with running(**options):
        client.put_stream("s", STREAM)
    with node(program) as read:
        for expected in OTHER, [{"seconds": None, "cause": "reconnect"}, OTHER]:
            with running(**options):
                until(lambda: client.stream_status("s")["listeners"])
                with client.produce("s") as producer:
                    producer.send(band(0.5))
                assert read() == expected


@pytest.mark.usefixtures("patient")
def test_followers_are_told_what_was_heard_while_they_were_away(tmp_path):
    options = {"port": free_port(), "state": tmp_path}
    client = Client(url := f"http://127.0.0.1:{options['port']}")
    program = f"""
        const say = (value) => console.log(JSON.stringify(value));
        const client = new kalrx.Client("{url}");
        const feed = client.follow("s");
        feed.ready.then(() => say("ready"));
        feed.addEventListener("heard", async ({{ detail: {{ id, time }} }}) => {{
          const [entry] = await client.activity("s", {{ since: new Date(time) }});
          say([entry, (await client.clip("s", id)).byteLength]);
        }});
    """
    with running(**options):
        client.put_stream("s", MONITORED)
    with node(program) as read:
        with running(**options):
            in_python = client.follow("s")
            assert read() == "ready"
        with running(state=tmp_path) as elsewhere:
            with Client(elsewhere).produce("s") as producer:
                producer.send(overs([(0.6, 1.2, 10_000, 440)]))
            (entry,) = heard(Client(elsewhere), 1)
        with running(**options), in_python:
            assert (read(), next(in_python)) == ([entry, entry["size"]], entry)
