import asyncio
import json
import sqlite3
import time
from contextlib import closing

import pytest

from kalrx_server.activity.archive import PART_BYTES, Archive
from kalrx_server.activity.board import Board
from kalrx_server.activity.query import Query
from kalrx_server.errors import Refusal

CLIP = bytes(range(256)) * 400
ENTRY = {"time": "2030-01-01T00:00:00.000Z", "carrier": 0, "frequency": None, "size": len(CLIP)}


def ids(archive):
    return [each["id"] for each in archive.find(Query(after=0))]


def test_the_oldest_make_room_and_ids_are_not_used_again(tmp_path, monkeypatch):
    path = tmp_path / "a.sqlite"
    with closing(Archive(path, 1e6)) as archive:
        for _ in range(30):
            archive.add(ENTRY, CLIP)
        assert ids(archive) == list(range(22, 31))
        assert (archive.part(21, 0), archive.part(22, 1)) == (None, CLIP[PART_BYTES:])
    assert path.stat().st_size < 1e6
    with closing(Archive(path, 1e6, max_age=100)) as archive:
        later = time.time() + 101
        monkeypatch.setattr("kalrx_server.activity.archive.time.time", lambda: later)
        archive.prune()
        assert (ids(archive), archive.add(ENTRY, CLIP)["id"]) == ([], 31)
    assert path.stat().st_size < 2 * len(CLIP)


def test_a_full_disk_loses_only_the_newcomer(tmp_path):
    with closing(Archive(tmp_path / "a.sqlite", 1e6)) as archive:
        archive.add(ENTRY, CLIP)
        archive._database.execute("PRAGMA max_page_count = 40")
        with pytest.raises(Refusal, match="full"):
            archive.add(ENTRY, CLIP)
        archive._database.execute("PRAGMA max_page_count = 4000")
        archive.add(ENTRY, CLIP)
        assert ids(archive) == [1, 2]


@pytest.mark.parametrize("words", ["version 2", "not a database"])
def test_a_later_or_damaged_file_is_refused_and_left_alone(tmp_path, words):
    path = tmp_path / "a.sqlite"
    if "version" in words:
        with closing(sqlite3.connect(path)) as database:
            database.execute("PRAGMA user_version = 2")
    else:
        path.write_bytes(CLIP)
    before = path.read_bytes()
    with closing(Archive(path, 1e6)) as archive, pytest.raises(Refusal, match=words):
        archive.add(ENTRY, CLIP)
    assert path.read_bytes() == before


def test_a_follower_that_reads_nothing_for_a_while_misses_nothing():
    async def followed():
        board = Board(Archive(None, 1e9))
        messages = board.follow(None)
        await anext(messages)
        for _ in range(400):
            board.post(board.archive.add(ENTRY))
        found = [json.loads(await anext(messages)).get("id") for _ in range(401)]
        board.end(Refusal(410, "gone"))
        board.archive.close()
        return found

    assert asyncio.run(followed()) == [*range(1, 401), None]
