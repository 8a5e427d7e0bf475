"""The files, hosts and radios that a source may name: none, until the operator says otherwise."""

import os
from pathlib import Path

from kalrx.errors import ConfigError
from kalrx.radio import devices
from kalrx.validation import shorten
from kalrx_server.errors import Refusal
from kalrx_server.settings.options import Options
from kalrx_server.settings.specs import (
    FileSource,
    NetworkSource,
    SoapySource,
    Source,
    StdinSource,
    StreamSpec,
    split_address,
)


class Policy:
    def __init__(self, options: Options) -> None:
        self._folder = None if options.recordings is None else Path(os.path.realpath(options.recordings))
        self._declared_files: set[str] = set()
        self._stdin = False
        self._hosts: set[tuple[str, int | None]] = set()
        for address in options.allow_source:
            try:
                self._hosts.add(split_address(address))
            except ValueError:
                raise ConfigError(f"--allow-source: should be HOST or HOST:PORT, not {address!r}") from None
        try:
            self._devices = [devices.parse(each) for each in options.allow_device]
        except ConfigError as error:
            raise ConfigError(f"--allow-{error}") from None

    def admit(self, spec: StreamSpec, folder: Path) -> StreamSpec:
        """Allow a source that the operator's own file, in `folder`, declares."""
        source = spec.source
        if isinstance(source, NetworkSource):
            self._hosts.add(split_address(source.address))
        elif isinstance(source, SoapySource):
            self._devices.append(devices.parse(source.device))
        elif isinstance(source, StdinSource):
            self._stdin = True
        elif isinstance(source, FileSource):
            path = os.path.abspath((self._folder or folder) / source.path)
            self._declared_files.add(path)
            return spec.model_copy(update={"source": source.model_copy(update={"path": path})})
        return spec

    def check(self, source: Source | None) -> None:
        """Hosts are compared as they are written, so nothing is looked up before it is allowed."""
        if isinstance(source, NetworkSource):
            host, port = split_address(source.address)
            if not self._hosts & {(host, port), (host, None)}:
                raise Refusal(403, f"source.address: {shorten(source.address)} is not on --allow-source")
        elif isinstance(source, SoapySource):
            # Every key must match, since a further one can name a host, or put power on the antenna.
            if devices.parse(source.device) not in self._devices:
                raise Refusal(403, f"source.device: {shorten(source.device)} is not on --allow-device")
        elif isinstance(source, StdinSource) and not self._stdin:
            raise Refusal(403, "source: only the server's config file can declare standard input")

    def locate(self, name: str) -> Path:
        """Where the recording `name` is."""
        if name in self._declared_files:
            return Path(name)
        if self._folder is None:
            raise Refusal(403, "source.path: the server plays no files; --recordings names their folder")
        if not name.isprintable():
            raise ConfigError(f"source.path: {shorten(name)} is not a file's name")
        self.confine(name, self._folder / name)
        return self._folder / name

    def confine(self, name: str, path: Path) -> None:
        """Refuse a file of the recording `name` that is, or links to, one outside the folder."""
        inside = self._folder is not None and Path(os.path.realpath(path)).is_relative_to(self._folder)
        if not inside and name not in self._declared_files:
            raise Refusal(403, f"source.path: {shorten(name)} is outside the server's --recordings folder")
