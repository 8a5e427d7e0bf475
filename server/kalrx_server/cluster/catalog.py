"""The cluster's configuration, in the bucket `kalrx-config`.

| key | value |
| `format.version` | `version`, of all that nodes store and send; raised once a stream needs it |
| `stream.NAME` | `name`, `id`, `order`, `config` |
| `receiver.STREAM_ID.NAME` | the same, and the `output_rate` that was found when it was checked |
| `declared.NAME` | a stream's entry in the config file, when that was last applied |

A NAME is base64url, because keys allow few characters. Subjects hold only ids, which are never used again.
Every write expects the bucket's last revision, so what was checked before it still holds.
"""

import base64
import secrets
from collections.abc import Callable
from contextlib import suppress

from nats.js import JetStreamContext

from kalrx.errors import ConfigError
from kalrx.validation import shorten
from kalrx_server.cluster import bus
from kalrx_server.cluster.bucket import BYTES, Bucket, Entry
from kalrx_server.errors import missing
from kalrx_server.settings import layout
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import VERSIONS, Json, StreamSpec

_ENTRY_BYTES = 4096


def new_id() -> str:
    return secrets.token_hex(6)


def _key(name: str) -> str:
    return base64.urlsafe_b64encode(name.encode(errors="surrogatepass")).decode()


def _named(entries: dict[str, Entry]) -> dict[str, Json]:
    ordered = sorted((each.value for each in entries.values()), key=lambda each: each["order"])
    return {each["name"]: each for each in ordered}


class Catalog:
    """`changed` is told the id of each stream whose config or receivers have changed."""

    def __init__(self, js: JetStreamContext, changed: Callable[[str], None] = lambda _: None) -> None:
        self.bucket = Bucket(js, "kalrx-config", self._note)
        self._changed = changed
        self._ids: dict[str, str] = {}
        self.specs: dict[str, tuple[str, StreamSpec]] = {}
        """Each stream's name and spec, by its id."""

    async def create(self, options: Options) -> None:
        entries = options.max_streams + options.max_receivers
        await self.bucket.create(options.nats_replicas, max(BYTES, _ENTRY_BYTES * entries))

    async def stamp(self) -> None:
        """Give a new bucket its version. One that has another is refused as it loads."""
        if not self.bucket["format"]:
            with suppress(bus.Conflict):
                await self.bucket.put("format.version", {"version": VERSIONS[0]}, over=0)

    async def upgrade(self, version: int) -> bool:
        """True if it had to. A node that is too old for what comes next then says so, and leaves."""
        entry = self.bucket["format"].get("version")
        if older := version > (entry.value["version"] if entry else VERSIONS[0]):
            await self.bucket.put("format.version", {"version": version})
        return older

    def streams(self) -> dict[str, Json]:
        return {name: each["config"] for name, each in _named(self.bucket["stream"]).items()}

    def find(self, stream: str) -> str | None:
        return self._ids.get(_key(stream))

    def stream_id(self, stream: str) -> str:
        if not (found := self.find(stream)):
            raise missing("stream", stream)
        return found

    def receivers(self, stream_id: str) -> dict[str, Json]:
        """Their whole values, by name."""
        return _named(self.bucket[f"receiver.{stream_id}"])

    def configs(self, stream_id: str) -> dict[str, Json]:
        return {name: each["config"] for name, each in self.receivers(stream_id).items()}

    def receiver(self, stream_id: str, name: str) -> Json | None:
        entry = self.bucket[f"receiver.{stream_id}"].get(_key(name))
        return entry.value if entry else None

    def receiver_ids(self, stream_id: str) -> list[str]:
        return [each.value["id"] for each in self.bucket[f"receiver.{stream_id}"].values()]

    def count_receivers(self) -> int:
        return sum(len(self.bucket[f"receiver.{each}"]) for each in self.specs)

    async def put_stream(self, name: str, config: Json | None, after: int) -> None:
        await self._put("stream", name, None if config is None else {"config": config}, after)

    async def put_receiver(
        self, stream_id: str, name: str, config: Json | None, after: int, output_rate: float | None = None
    ) -> None:
        value = None if config is None else {"config": config, "output_rate": output_rate}
        await self._put(f"receiver.{stream_id}", name, value, after)

    async def sweep(self) -> None:
        """Remove the receivers of deleted streams."""
        for folder, entries in list(self.bucket.folders.items()):
            if folder.startswith("receiver.") and folder.partition(".")[2] not in self.specs:
                for name in list(entries)[:100]:
                    await self.bucket.put(f"{folder}.{name}", None)

    def whole(self) -> layout.Layout:
        return {
            name: config | {"receivers": self.configs(self.stream_id(name))}
            for name, config in self.streams().items()
        }

    async def declare(self, declared: layout.Layout) -> None:
        """Apply what was edited in the config file since any node last did."""

        def before() -> layout.Layout:
            return {name: each["config"] for name, each in _named(self.bucket["declared"]).items()}

        await self.upgrade(layout.version(declared))
        await self._become(lambda: layout.reconcile(self.whole(), before(), declared))
        await self._remember(declared, before())

    async def adopt(self, streams: layout.Layout, declared: layout.Layout) -> None:
        """Add a single server's streams. If that is cut short, it can be done again."""

        def merged() -> layout.Layout:
            present = self.whole()
            for name, entry in streams.items():
                there = present.get(name, entry)
                shared = there["receivers"].keys() & entry["receivers"].keys()
                if layout.stream_keys(there) != layout.stream_keys(entry) or any(
                    there["receivers"][each] != entry["receivers"][each] for each in shared
                ):
                    raise ConfigError(f"the cluster has another stream {shorten(name)}; delete it first")
                present[name] = entry | {"receivers": there["receivers"] | entry["receivers"]}
            return present

        await self.upgrade(max(layout.version(streams), layout.version(declared)))
        await self._become(merged)
        await self._remember(declared, {})

    async def _remember(self, declared: layout.Layout, before: layout.Layout) -> None:
        for name in before | declared:
            if (entry := declared.get(name)) != before.get(name):
                await self._put("declared", name, None if entry is None else {"config": entry}, None)

    async def _become(self, target: Callable[[], layout.Layout]) -> None:
        while True:
            after, present, wanted = self.bucket.revision, self.whole(), target()
            with suppress(bus.Conflict):
                for name in present | wanted:
                    old, new = present.get(name), wanted.get(name)
                    if (keys := new and layout.stream_keys(new)) != (old and layout.stream_keys(old)):
                        await self.put_stream(name, keys, after)
                        after += 1
                    was, now = old["receivers"] if old else {}, new["receivers"] if new else {}
                    for receiver in was | now if new else ():
                        if was.get(receiver) != now.get(receiver):
                            await self.put_receiver(self.stream_id(name), receiver, now.get(receiver), after)
                            after += 1
                return

    async def _put(self, folder: str, name: str, value: Json | None, after: int | None) -> None:
        if value is not None:
            old = self.bucket[folder].get(_key(name))
            value = (old.value if old else {"name": name, "id": new_id(), "order": after or 0}) | value
        await self.bucket.put(f"{folder}.{_key(name)}", value, after=after)

    def _note(self, folder: str, name: str) -> None:
        if folder == "format" and (entry := self.bucket[folder].get(name)):
            if (version := entry.value["version"]) not in VERSIONS:
                raise ConfigError(
                    f"--nats: the cluster has version {version}, but this kalrx has {VERSIONS[-1]}"
                )
        elif folder.startswith("receiver."):
            self._changed(folder.partition(".")[2])
        elif folder == "stream":
            if old := self._ids.pop(name, None):
                del self.specs[old]
                self._changed(old)
            if entry := self.bucket[folder].get(name):
                self._ids[name] = new = entry.value["id"]
                self.specs[new] = entry.value["name"], StreamSpec.parse(entry.value["config"])
                self._changed(new)
