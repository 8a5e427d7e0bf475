"""JSON in and out."""

import json
from typing import Any, NoReturn

from starlette.responses import JSONResponse

from kalrx.wire import strict_json
from kalrx_server.errors import Refusal
from kalrx_server.settings import limits
from kalrx_server.settings.specs import Json


class Reply(JSONResponse):
    def render(self, content: Any) -> bytes:
        return strict_json(content).encode() + b"\n"


def refuse(refusal: Refusal) -> Reply:
    return Reply(
        refusal.body, refusal.status, {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else {}
    )


def check_size(size: int) -> None:
    if size > limits.MAX_TEXT_BYTES:
        raise Refusal(413, f"JSON may be at most {limits.MAX_TEXT_BYTES >> 10} KiB")


def _not_json(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a number in JSON")


def parse(text: str | bytes) -> Json:
    check_size(len(text))
    try:
        value = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text, parse_constant=_not_json)
    except RecursionError:
        raise Refusal(400, "the JSON is nested too deeply") from None
    except ValueError as error:
        raise Refusal(400, f"not valid JSON: {str(error)[:120]}") from None
    if not isinstance(value, dict):
        raise Refusal(400, "the JSON should be an object of keys and values")
    return value
