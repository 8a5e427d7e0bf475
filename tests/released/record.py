"""Writes what test_promises.py holds later versions to. Run it with a release's code, not with today's:

    git worktree add ../release COMMIT
    PYTHONPATH=../release/receiver:../release/server:../release/clients:tests:benchmarks \\
        python -m released.record tests/released/COMMIT
"""

import asyncio
import base64
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import nats
import numpy as np
from scipy.signal import lfilter

import kalrx
from cluster_nats import Nats
from kalrx import wire
from kalrx_cli.main import run
from kalrx_client import Client
from kalrx_server import running
from released import surface
from serving import AM, STREAM, WIDE, band, take

NAME = "a.*.> 📻"
SERVER_CONFIG = """[streams.declared]
sample_rate = "48k"
frequency = "118.4M"

[streams.declared.receivers]
tower = {preset = "airband", frequency = "118.41M"}
"""
FRAME = wire.Frame(
    2**40, 8000.0, {"audio": np.int16([1, -2, 3]), "estimate": np.float32([0.5, -1])}, 0.25, {"locked": True}
)


def facts():
    """Of Python and JavaScript, what a module exports, and the members that the release's documents name."""
    root = Path(kalrx.__file__).parents[2]
    pages = "".join(page.read_text("utf-8") for page in [root / "README.md", *root.glob("docs/*.md")])
    code = " ".join(re.findall(r"```.*?```|`[^`]*`", pages, re.S))
    words = {
        re.sub("[-_]", "", word).lower() for word in re.findall(r"\w+", code) + re.findall(r"--\S+\b", code)
    }

    def is_named(fact):
        found = re.match(r"kalrx(?:\.js |[a-z_.]*\.)[A-Z]\w+\.(\w+)", fact)
        return not found or found[1].replace("_", "").lower() in words

    return {
        name: {fact: value for fact, value in part() if value is not None and is_named(fact)}
        for name, part in surface.PARTS.items()
    }


def configure(url):
    client = Client(url)
    client.put_stream(NAME, STREAM | {"frequency": 7.1e6})
    client.put_receiver(NAME, NAME, AM)
    client.put_receiver(NAME, "dial", {"mode": "am", "frequency": 7.088e6, "output_rate": 8000})
    client.put_receiver(NAME, "stated", WIDE)
    client.put_receiver(NAME, "deleted", AM)
    client.delete_receiver(NAME, "deleted")
    client.patch_receiver("declared", "tower", {"bandwidth": 2500})
    with client.listen(NAME, "stated") as feed, client.produce(NAME) as producer:
        producer.send(band(0.02))
        take(feed, 1)
    return {
        name: {"config": config, "receivers": client.receivers(name)}
        for name, config in client.streams().items()
    }


async def dump(url):
    """Every JetStream stream, with its settings and messages."""
    async with await nats.connect(url) as client:

        async def ask(subject, **body):
            return json.loads((await client.request(f"$JS.API.{subject}", json.dumps(body).encode())).data)

        streams = []
        for each in (await ask("STREAM.LIST"))["streams"]:
            name, last = each["config"]["name"], each["state"]["last_seq"]
            replies = [await ask(f"STREAM.MSG.GET.{name}", seq=number) for number in range(1, last + 1)]
            messages = [reply["message"] for reply in replies if "message" in reply]
            for message in messages:
                lines = base64.b64decode(message.pop("hdrs", "")).decode().splitlines()[1:]
                message["headers"] = dict(line.split(": ", 1) for line in lines if line)
            streams.append({"config": each["config"], "messages": messages})
        return streams


def write(name, value):
    Path(name).write_text(json.dumps(value, indent=1) + "\n")


def main(folder):
    folder.mkdir(exist_ok=True)
    os.chdir(folder)
    write("surface.json", facts())
    Path("frame.bin").write_bytes(wire.encode(FRAME))
    Path("server.toml").write_text(SERVER_CONFIG)
    with tempfile.TemporaryDirectory() as scratch:
        with running(state=scratch, config="server.toml") as url:
            write("layout.json", layout := configure(url))
        Path("state.json").write_bytes(Path(scratch, "state.json").read_bytes())
        with Nats(Path(scratch, "nats")) as server:
            with running(nats=server.url, config="server.toml") as url:
                assert configure(url) == layout
            write("nats.json", asyncio.run(dump(server.url)))
    drive, noise = np.random.default_rng(0).normal(size=(2, 2000))
    np.save("scope.npy", (lfilter([0.1], [1, -1.6, 0.8], drive) + 0.1 * noise).astype(np.float32))
    for line in (
        "fit scope.npy --sample-rate 8k --ar 2 --ma 2 --noise 0.005 -o fitted.json",
        "demod scope.npy --sample-rate 8k -c fitted.json --lag 2ms -o estimate.npz",
    ):
        assert run(line.split()) == 0
    stations = [{"preset": name} for name in kalrx.config.PRESETS] + [{"mode": "pm"}, {"mode": "lsb"}, WIDE]
    write(
        "configs.json",
        [kalrx.Receiver(each | {"sample_rate": 240_000}).config.to_dict() for each in stations],
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
