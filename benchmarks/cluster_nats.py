"""A real nats-server on loopback, for the cluster's benchmark and its tests."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path


class Nats:
    """`settings` are lines of its config file. It keeps its ports and its store when it starts again."""

    def __init__(self, folder: Path, settings: str = "", jetstream: bool = True) -> None:
        self._folder, self.port, self._http = folder, -1, -1
        folder.mkdir(exist_ok=True)
        (folder / "nats.conf").write_text(settings)
        self._flags = ["--jetstream", "--store_dir", folder] if jetstream else []

    def __enter__(self) -> "Nats":
        program = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"
        flags = ["--addr", "127.0.0.1", "--port", self.port, "--http_port", self._http, *self._flags]
        flags += ["--config", self._folder / "nats.conf", "--ports_file_dir", self._folder]
        with (log := self._folder / "nats.log").open("a") as stderr:
            self.process = subprocess.Popen([program, *map(str, flags)], stderr=stderr)
        while (
            not (found := [each.read_text() for each in self._folder.glob(f"*_{self.process.pid}.ports")])
            or not found[0]
        ):
            if self.process.poll() is not None:
                raise RuntimeError(log.read_text())
            time.sleep(0.01)
        ports = json.loads(found[0])
        self.url, self.monitoring = ports["nats"][0], ports["monitoring"][0]
        self.port, self._http = (int(each.rpartition(":")[2]) for each in (self.url, self.monitoring))
        return self

    def __exit__(self, *exception: object) -> None:
        self.process.kill()
        self.process.wait()
