"""What a release offered still works, and what it stored still opens. record.py wrote the folder."""

import asyncio
import base64
import json
import shutil
from pathlib import Path

import nats
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cluster_nats import Nats
from kalrx import Receiver, wire
from kalrx.io import load_configs
from kalrx_cli.main import run
from kalrx_client import Client
from kalrx_server import running
from released import surface
from released.record import FRAME, NAME
from serving import AM, PATIENCE, band, joined, pitch, take, unhurried  # noqa: F401

RELEASE = Path(__file__).with_name("f4626a9")
RETUNED = {
    "preset airband capture": 6000,  # The search for the carrier is wider.
    "stream.source<rtl_tcp>.ppm default": None,  # Sending 0 overrode the correction given to rtl_tcp itself.
}
"""Defaults that were changed on purpose, with what they are now."""
pytestmark = pytest.mark.usefixtures("unhurried")


def stored(name):
    return json.loads((RELEASE / name).read_bytes())


@pytest.mark.parametrize("part", surface.PARTS)
def test_the_public_surface_is_kept(part):
    if part == "service" and not shutil.which("node"):
        pytest.skip("needs Node.js")
    promised = {name: RETUNED.get(name, value) for name, value in stored("surface.json")[part].items()}
    faults = surface.broken(promised, dict(surface.PARTS[part]()))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("name", "old", "harmless", "harmful"),
    [
        ("f(x) default", 1, 1, 2),
        ("f() in order", ["a", "b"], ["a", "b", "c"], ["a", "c", "b"]),
        ("f() requires", ["a"], [], ["a", "b"]),
        ("key at least", 1, 0, 2),
        ("key at most", 1, 2, 0),
    ],
)
def test_only_a_harmful_change_is_a_fault(name, old, harmless, harmful):
    assert not surface.broken({name: old}, {name: harmless, "new": True})
    assert len(surface.broken({name: old, "gone": True}, {name: harmful})) == 2


def test_a_frame_is_the_same_bytes():
    data = (RELEASE / "frame.bin").read_bytes()
    assert wire.encode(FRAME) == data
    assert wire.encode(wire.decode(data)) == data


def serves_what_was_saved(**options):
    with running(config=RELEASE / "server.toml", **options) as url:
        client = Client(url)
        found = {
            name: {"config": config, "receivers": client.receivers(name)}
            for name, config in client.streams().items()
        }
        assert found == stored("layout.json")
        with client.listen(NAME, NAME) as one, client.listen(NAME, "dial") as two:
            with client.produce(NAME) as producer:
                producer.send(band(1))
            assert [pitch(joined(take(feed, 6000))) for feed in (one, two)] == pytest.approx(
                [440, 1000], abs=2
            )
        client.put_receiver(NAME, "new", AM)
        assert list(client.receivers(NAME)) == [*found[NAME]["receivers"], "new"]


def test_state_json(tmp_path):
    shutil.copy(RELEASE / "state.json", tmp_path)
    serves_what_was_saved(state=tmp_path)


async def restore(url):
    async with await nats.connect(url) as client:
        for stream in stored("nats.json"):
            subject = f"$JS.API.STREAM.CREATE.{stream['config']['name']}"
            reply = await client.request(subject, json.dumps(stream["config"]).encode(), PATIENCE)
            assert "error" not in json.loads(reply.data)
            for each in stream["messages"]:
                # The conditions of a write were about sequence numbers that are not kept.
                headers = {key: value for key, value in each["headers"].items() if "Expected" not in key}
                data = base64.b64decode(each.get("data", ""))
                await client.jetstream().publish(each["subject"], data, PATIENCE, headers=headers or None)


def test_what_a_cluster_left_in_nats(tmp_path, monkeypatch):
    monkeypatch.setattr("kalrx_server.settings.limits.LEASE_SECONDS", PATIENCE)
    with Nats(tmp_path) as server:
        asyncio.run(restore(server.url))
        serves_what_was_saved(nats=server.url)


def test_configs():
    for keys, written in zip(load_configs(RELEASE / "configs.json"), stored("configs.json"), strict=True):
        now = Receiver(keys).config.to_dict()
        assert {key: now[key] for key in written} == written


def test_the_config_in_an_npz_gives_its_estimate_again():
    with np.load(RELEASE / "estimate.npz") as old:
        receiver = Receiver(json.loads(str(old["config"])))
        results = receiver.process(np.load(RELEASE / "scope.npy")), receiver.flush()
        assert_allclose(joined(results), old["estimate"], atol=1e-3)


def test_a_fitted_model_gives_the_same_npz(tmp_path):
    flags = ["--sample-rate", "8k", "-c", RELEASE / "fitted.json", "--lag", "2ms", "-o", tmp_path / "new.npz"]
    assert run(["demod", *map(str, [RELEASE / "scope.npy", *flags])]) == 0
    with np.load(RELEASE / "estimate.npz") as old, np.load(tmp_path / "new.npz") as new:
        for name in old:
            assert (new[name].dtype.kind, new[name].shape) == (old[name].dtype.kind, old[name].shape)
            if name in ("status", "config"):
                assert json.loads(str(new[name])).keys() >= json.loads(str(old[name])).keys()
            elif name in ("estimate", "innovation"):
                assert_allclose(new[name], old[name], atol=1e-3)
            elif name == "error_variance":
                assert_allclose(new[name], old[name], rtol=1e-3)
            else:
                assert_array_equal(new[name], old[name])
