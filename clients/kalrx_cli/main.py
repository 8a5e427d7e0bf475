"""The `kalrx` command: its subcommands, and the one place where a mistake becomes a message.

A subcommand is a function in a module of its own. It imports what is heavy inside itself, so that
`--help` is instant, and raises KalrxError for anything that is the user's to put right.
"""

import gc
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, NoReturn

import typer

from kalrx.errors import ConfigWarning, KalrxError
from kalrx_cli import demo, demod, design, detect, devices, feed, fit, info, listen, migrate, monitor, serve
from kalrx_cli.config_flags import WithConfigFlags
from kalrx_cli.terminal import say

# Plain help, because rich takes twice as long to import as all the rest.
app = typer.Typer(
    add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]}
)

# Subcommands, in the order of `--help`. One line each: app.command()(module.function)
app.command()(demo.demo)
app.command(cls=WithConfigFlags)(demod.demod)
app.command()(monitor.monitor)
app.command()(info.info)
app.command()(devices.devices)
app.command()(serve.serve)
app.command()(migrate.migrate)
app.command()(feed.feed)
app.command(cls=WithConfigFlags)(listen.listen)
app.command(cls=WithConfigFlags)(design.design)
app.command()(fit.fit)
app.command(cls=WithConfigFlags)(detect.detect)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"kalrx {version('kalrx')}")
        raise typer.Exit


@app.callback()
def _kalrx(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A streaming analog radio receiver that estimates the message instead of filtering the signal."""


@contextmanager
def _warnings_said() -> Iterator[None]:
    """A config's warning is one line, said once."""
    said: set[str] = set()
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if category is not ConfigWarning:
            usual(message, category, *where, **more)
        elif str(message) not in said:
            said.add(str(message))
            say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", ConfigWarning)
        warnings.showwarning = show
        yield


def run(arguments: Sequence[str]) -> int:
    """Run a command line and give its exit status."""
    command = typer.main.get_command(app)
    try:
        with _warnings_said(), command.make_context("kalrx", list(arguments) or ["--help"]) as context:
            command.invoke(context)
        if sys.stdout:
            sys.stdout.flush()
    except typer.Exit as done:
        return done.exit_code
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        # Python flushes stdout once more as it exits, and would complain of the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except typer.TyperException as error:
        where = getattr(getattr(error, "ctx", None), "command_path", "kalrx")
        say(" ".join(error.format_message().split()))
        print(f"See '{where} --help'.", file=sys.stderr)
        return error.exit_code
    except KalrxError as error:
        say(str(error))
        return 1
    except OSError as error:
        cause = error.strerror or str(error) or type(error).__name__
        say(f"{error.filename}: {cause}" if error.filename else cause)
        return 1
    return 0


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name may not fit the terminal's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    # With stderr closed, print would put messages among the samples on stdout.
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    status = run(sys.argv[1:])
    gc.freeze()  # Otherwise Python walks all of numba's objects as it exits.
    sys.exit(status)
