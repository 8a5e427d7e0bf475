"""What the subcommands that are a server's clients share."""

from typing import Annotated

import typer

DEFAULT_URL = "http://127.0.0.1:8000"
Url = Annotated[str, typer.Option("--url", metavar="URL", envvar="KALRX_URL", help="The server.")]
Token = Annotated[
    str | None, typer.Option("--token", metavar="TOKEN", envvar="KALRX_TOKEN", help="Its token.")
]
Stream = Annotated[str, typer.Argument(metavar="STREAM", help="The stream's name.")]
