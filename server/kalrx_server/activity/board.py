"""A stream's activity as the routes see it: what was heard, and what is on the air."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator

from kalrx.wire import strict_json
from kalrx_server.activity.archive import Archive
from kalrx_server.activity.query import Query
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json
from kalrx_server.work.engine import Worker

_RECENT = 256
"""Messages that are kept encoded. A follower that is further behind reads the archive."""
QUIET: Json = {"type": "live", "now": None, "transmissions": []}


def gone(number: int) -> Refusal:
    return Refusal(404, f"there is no transmission {number}; the oldest are deleted to make room")


class Board:
    """A follower has no queue, only a place in the archive. So a slow one costs and misses nothing."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.reader = Worker("activity")
        self._recent: deque[tuple[int, str]] = deque(maxlen=_RECENT)
        self._live = strict_json(QUIET)
        self._expiry: asyncio.TimerHandle | None = None
        self._ended: Refusal | None = None
        self._news = asyncio.Event()

    async def find(self, query: Query) -> list[Json]:
        self._check()
        return await self.reader(self.archive.find, query)

    async def entry(self, number: int) -> Json:
        if not (found := await self.find(Query(after=max(number - 1, 0), before=number + 1))):
            raise gone(number)
        return found[0]

    async def part(self, entry: Json, part: int) -> bytes:
        """Of a clip, counting from 0."""
        self._check()
        if (data := await self.reader(self.archive.part, entry["id"], part)) is None:
            raise gone(entry["id"])
        return data

    async def follow(self, after: int | None) -> AsyncIterator[str]:
        """The socket's messages. After the last, raises the reason for the end."""
        told = self._recent[-1][0] if self._recent else 0  # The archive may have let it go.
        last = max([told, *(each["id"] for each in await self.find(Query(limit=1)))])
        place, shown = last if after is None else min(after, last), None
        yield strict_json({"type": "activity", "last": last})
        while True:
            news, recent = self._news, self._recent
            if place >= (newest := recent[-1][0] if recent else last):
                batch = []
            elif recent and recent[0][0] <= place + 1:
                batch = [each for each in recent if each[0] > place]
            else:
                batch = [_message(each) for each in await self.find(Query(after=place))]
            place = batch[-1][0] if batch else max(place, newest)
            for _, message in batch:
                yield message
            if not batch:
                if shown is not self._live:
                    yield (shown := self._live)
                if not news.is_set():
                    self._check()
                    await news.wait()

    def post(self, entry: Json) -> None:
        """Tell followers of an entry that the archive has."""
        self._recent.append(_message(entry))
        self._wake()

    def show(self, live: Json) -> None:
        """What is on the air. It lapses unless it is renewed, since its monitor's node may die."""
        if self._expiry:
            self._expiry.cancel()
        if live != QUIET:
            self._expiry = asyncio.get_running_loop().call_later(limits.LIVE_SECONDS, self.show, QUIET)
        self._live = strict_json(live)
        self._wake()

    def end(self, reason: Refusal) -> None:
        self._ended = reason
        self.reader.close()
        self._wake()

    def _check(self) -> None:
        if self._ended:
            raise Refusal(self._ended.status, str(self._ended))

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()


def _message(entry: Json) -> tuple[int, str]:
    return entry["id"], strict_json({"type": "heard"} | entry)
