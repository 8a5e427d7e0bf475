"""What commands tell the user. It all goes to stderr, because stdout may carry samples."""

import sys

from kalrx.compiled.cache import is_cold


def printable(text: str) -> str:
    """`text` on one line, with control characters escaped so that a file cannot drive the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def say(message: str) -> None:
    """Print one line."""
    print(f"kalrx: {printable(message)}", file=sys.stderr, flush=True)


def announce_compile() -> None:
    if is_cold():
        say("compiling the kernels for this machine; this takes a while, and happens only once")
