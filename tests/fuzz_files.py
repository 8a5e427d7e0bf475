"""Damages sound files at random; each must be read or refused, within a cap on memory and time.

Usage: python tests/fuzz_files.py CASES [FIRST]. Case n is the same in every run.
"""

import io
import json
import os
import random
import re
import resource
import signal
import struct
import sys
import tarfile
import tempfile
import traceback
import warnings
import zipfile
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from kalrx import Config, KalrxError
from kalrx.io import load_configs, open_recording, spelling
from kalrx.io.names import read_name
from wav_parts import BYTES, INFO, PCM, auxi, chunk, fmt, kiwi, rf64, riff

CPU_SECONDS = 2
MEMORY = 2**28
"""Bytes beyond what the process has before the first case."""
DATA = BYTES[:600]
NUMBERS = [0, 1, 2, 3, 7, 255, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1, 2**63 - 1, 2**64 - 1]
WORDS = [b"nan", b"inf", b"-1", b"0", b"1e999", b"1e-320", b"1e308", b"9" * 30, b"9" * 5000, b"null", b"true"]
WORDS += [b"[]", b"{}", b'""', b'"\\ud800"', b'"\\u0000"', b"[" * 2000, b"1,000", b"0.5", b"2024-01-01"]
MARKS = [b",", b";", b"\t", b'"', b"\n", b"\r", b" ", b"\0", b":", b"data", b"LIST", b"RIFF", b"\xff\xfe"]


def seeds():
    meta = {
        "global": {
            "core:datatype": "ci16_le",
            "core:sample_rate": 8e3,
            "core:num_channels": 1,
            "core:offset": 0,
        }
        | {"core:trailing_bytes": 4, "core:dataset": "x.sigmf-data"},
        "captures": [
            {"core:sample_start": n, "core:frequency": n, "core:header_bytes": 4, "core:global_index": 2 * n}
            for n in (0, 50)
        ],
    }
    members = {"x.sigmf-meta": json.dumps(meta).encode(), "x.sigmf-data": DATA}
    yield "x.sigmf-meta", members["x.sigmf-meta"]
    tar, zipped = io.BytesIO(), io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w") as one, zipfile.ZipFile(zipped, "w") as other:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size, member.pax_headers = len(data), {"size": str(len(data))}
            one.addfile(member, io.BytesIO(data))
            other.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    yield "x.sigmf", tar.getvalue()[:5120]
    yield "x.sigmf.gz", zlib.compress(tar.getvalue(), wbits=31)
    yield "x.sigmf.zip", zipped.getvalue()
    yield "x.wav", riff(fmt(), auxi(7_000_000), chunk(b"data", DATA), INFO)
    yield "x.wav", rf64(fmt(bits=24), chunk(b"data", DATA, 2**32 - 1), size=len(DATA))
    yield "x.wav", kiwi(BYTES, 2000)
    for container, subtype in ("FLAC", "PCM_16"), ("WAVEX", "PCM_U8"), ("WAV", "ULAW"):
        soundfile.write(file := io.BytesIO(), PCM[:150], 8000, subtype, format=container)
        yield "x.flac", file.getvalue()
    for array in PCM[:100], PCM[:100].T.astype("c8", order="C"):
        np.save(file := io.BytesIO(), array)
        yield "x.npy", file.getvalue()
    head = struct.pack("<IQQII", 96_000, 10**8, 0, 24, 0)
    yield "x.sdriq", head + struct.pack("<I", zlib.crc32(head)) + DATA
    yield "x.ziq", struct.pack("<4s?BQQ", b"ZIQ_", False, 16, 96_000, 2) + b"{}" + DATA
    yield "x.sigmf-collection", b'{"collection": {"core:streams": [{"name": "x"}, ["y", "0"]]}}'
    captures = [{"core:sample_start": n, "sdrangel:sample_rate": 8000 + n % 20} for n in (0, 10, 20)]
    top = {"core:datatype": "ci32_le", "sdrangel:rx_bits": 24}
    yield "x.sigmf-meta", json.dumps({"global": top, "captures": captures}).encode()
    soundfile.write(file := io.BytesIO(), PCM[:150], 8000, format="AU")
    yield "x.au", file.getvalue()
    yield "x.cf32", DATA
    for title, row in [
        ("Title\n\nTime,I,Q\n(ms),(V),(V)", "{0}.5,{1}.25,-{1}e-3"),
        ("sep=;\nZeit;U", '12:00:00,{0:02};"{1},5"'),
        ("X,CH1,Start,Increment\nSequence,Volt,0,1e-3", "{0},{1},"),
        ("", "{1}.5"),
    ]:
        yield "x.csv", "\n".join([title, *(row.format(n, n * n % 7) for n in range(14))]).encode()
    config = {"mode": "nfm", "sample_rate": "48k", "lag": "2ms", "noise": {"variance": 1}, "format": "cs8"}
    yield "x.json", json.dumps(config | {"receivers": [{"carrier": 5, "notch": True}]}).encode()
    yield (
        "x.toml",
        b'mode = "am"\nsample_rate = 8e3\n[message]\nkind = "butterworth"\norder = 2\ncorner = "1k"\n',
    )
    yield "x.text", b"gqrx_20240101_120000_145800000_1800000_fc.raw 433.92M_250k 7.1MHz 1:30 cs16"


def damage(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 3, 8])):
        at = rng.randrange(min(len(data), rng.choice([64, 256, 10**6])) + 1)
        kind, size = rng.randrange(8), rng.choice([1, 2, 4, 8])
        if kind == 0:
            data[at : at + size] = rng.randbytes(size)
        elif kind == 1:
            data[at & ~1 : (at & ~1) + size] = rng.choice(NUMBERS).to_bytes(8, "little")[:size]
        elif kind == 2:
            del data[at : at + rng.choice([size, 40, 10**6])]
        elif kind == 3:
            data[at:at] = data[at : at + rng.choice([size, 40])] * rng.choice([1, 2, 300])
        elif kind == 4:
            data[at:at] = rng.choice(MARKS)
        elif words := list(re.finditer(rb'-?[0-9][0-9.e]*|(?<=[:=] )"[^"]*"', bytes(data))):
            data[slice(*rng.choice(words).span())] = rng.choice(WORDS)
    return bytes(data)


class Stream(io.BytesIO):
    def seekable(self):
        return False


def attempt(path, data, rng):
    if path.suffix in (".json", ".toml"):
        for keys in load_configs(path):
            Config.parse(keys)
    elif path.suffix == ".text":
        text = data.decode("utf-8", "surrogateescape")
        read_name(text)
        for word in text.split():
            for parse in spelling.mode, spelling.datatype:
                with suppress(KalrxError):
                    parse(word)
            with suppress(KalrxError):
                spelling.number("key", word, rng.choice(["Hz", "s", ""]))
    else:
        options = {
            "sample_rate": rng.choice([None, 8000]),
            "iq": rng.choice([None, None, True, False]),
            "channel": rng.choice([None, None, 1, "all"]),
        }
        with open_recording(Stream(data) if rng.random() < 0.25 else path, **options) as recording:
            recording.seek(rng.choice([0, 0, 5]))
            count = recording.position + sum(map(len, recording.chunks()))
            assert recording.warnings or recording.length in (None, count), "cut short in silence"


def too_slow(*_):
    raise SystemExit(f"more than {CPU_SECONDS} s")


def main(cases, first=0):
    warnings.simplefilter("error")
    sound, outcomes = list(seeds()), Counter()
    if sys.platform == "linux":
        size = int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
        resource.setrlimit(resource.RLIMIT_AS, (size + MEMORY, size + MEMORY))
    signal.signal(signal.SIGPROF, too_slow)
    sys.unraisablehook = lambda hook: (
        outcomes.update(["failed"]),
        print("unraisable:", repr(hook.exc_value)),
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "x.sigmf-data").write_bytes(DATA)
        for case in range(first, first + cases):
            rng = random.Random(case)
            name, data = sound[case % len(sound)]
            (path := Path(folder, name)).write_bytes(data := damage(data, rng))
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            try:
                attempt(path, data, rng)
                outcomes["read"] += 1
            except KalrxError:
                outcomes["refused"] += 1
            except (Exception, SystemExit) as error:
                outcomes["failed"] += 1
                frames = [
                    each for each in traceback.extract_tb(error.__traceback__) if "kalrx" in each.filename
                ]
                where = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
                print(f"case {case} {name} {where} {error!r:.100}", flush=True)
            path.unlink()
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(outcomes))
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
