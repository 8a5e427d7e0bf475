"""What the subcommands that are a server's clients share."""

import math
import time
from typing import Annotated

import typer

from kalrx_cli.interrupts import Interrupts

DEFAULT_URL = "http://127.0.0.1:8000"
Url = Annotated[str, typer.Option("--url", metavar="URL", envvar="KALRX_URL", help="The server.")]
Token = Annotated[
    str | None, typer.Option("--token", metavar="TOKEN", envvar="KALRX_TOKEN", help="Its token.")
]
Stream = Annotated[str, typer.Argument(metavar="STREAM", help="The stream's name.")]


class Stop(Interrupts):
    """`timeout` signals a command twice at once. That must not cost what was captured live."""

    _since = -math.inf

    def _handle(self, number: int, frame: object) -> None:
        if time.monotonic() - self._since > 0.5:
            self._since = time.monotonic()
            super()._handle(number, frame)
