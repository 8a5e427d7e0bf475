"""Structured logs: an event and its fields, one line each."""

import logging
import sys
import warnings
from datetime import UTC, datetime
from typing import Any

from kalrx.errors import ConfigWarning
from kalrx.wire import strict_json

_logger = logging.getLogger("kalrx.server")
_logger.addHandler(logging.NullHandler())


def info(event: str, **fields: Any) -> None:
    _logger.info(event, extra={"fields": fields})


def warning(event: str, **fields: Any) -> None:
    _logger.warning(event, extra={"fields": fields})


def fault(event: str, error: BaseException, **fields: Any) -> None:
    """Something that is not the user's doing."""
    _logger.error(event, exc_info=error, extra={"fields": fields})


class _Lines(logging.Formatter):
    """JSON, or key=value for a person. Values are escaped either way, so a name cannot forge a line."""

    def __init__(self, for_person: bool) -> None:
        super().__init__()
        self._for_person = for_person

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC)
        event, fields = record.getMessage().strip(), getattr(record, "fields", {})
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._for_person:
            pairs = (f"{key}={strict_json(value)}" for key, value in fields.items() if value is not None)
            line = " ".join([f"{when.astimezone():%H:%M:%S}", event, *pairs])
            return f"{line}\n{trace}" if trace else line
        head = {"time": when.isoformat(timespec="milliseconds"), "level": record.levelname.lower()}
        return strict_json(head | {"event": event} | fields | ({"traceback": trace} if trace else {}))


def to_stderr() -> None:
    warnings.simplefilter("ignore", ConfigWarning)  # They are for whoever sent the config.
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(sys.stderr.isatty()))
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    _logger.setLevel(logging.INFO)
