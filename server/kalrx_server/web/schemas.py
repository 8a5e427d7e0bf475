"""Request and reply bodies as /openapi.json describes them."""

from typing import Any

from kalrx.config import Config
from kalrx_server.settings.specs import Json, StreamSpec

_PLACE = "#/components/schemas/"


def components() -> Json:
    stream = StreamSpec.model_json_schema(ref_template=_PLACE + "{model}")
    receiver = Config.model_json_schema(ref_template=_PLACE + "{model}")
    shared = stream.pop("$defs", {}) | receiver.pop("$defs", {})
    truth = {"type": "object", "description": "The keys in which the real signal differs"}
    stated = {"amplitude": 1, "message": {"order": 2, "corner": 50}, "noise": {"variance": 0.1}}
    design = receiver | {"title": "Design", "properties": receiver["properties"] | {"truth": truth}}
    design["examples"] = [{"sample_rate": 8000, "mode": "baseband"} | stated]
    keys = {key: each for key, each in receiver["properties"].items() if key not in ("sample_rate", "format")}
    keys["frequency"] = {"type": "number", "description": "Radio frequency in Hz, in place of `carrier`"}
    receiver |= {"title": "Receiver", "properties": keys, "examples": [{"mode": "am", "carrier": 10_000}]}
    del receiver["required"]  # A preset or, in a patch, the present config can supply the mode.
    stream |= {"title": "Stream", "examples": [{"sample_rate": 48_000, "format": "cf32_le"}]}
    error = {
        "type": "object",
        "required": ["type", "message"],
        "properties": {"type": {"const": "error"}, "message": {"type": "string"}},
    }
    return shared | {"Stream": stream, "Receiver": receiver, "Design": design, "Error": error}


def content(name: str, description: str = "") -> Json:
    schema = {"$ref": _PLACE + name}
    return {"description": description or name, "content": {"application/json": {"schema": schema}}}


def gives(name: str) -> Json:
    return {"responses": {200: content(name)}}


def takes(name: str, creates: bool = False) -> Json:
    """The keywords of a route that takes a config and gives it back as stored."""
    responses: dict[int, Any] = {200: content(name, "Changed")}
    if creates:
        responses[201] = content(name, "Created")
    return {"responses": responses, "openapi_extra": {"requestBody": content(name) | {"required": True}}}


REFUSALS: dict[int | str, Json] = {"4XX": content("Error", "Refused; nothing was changed")}
