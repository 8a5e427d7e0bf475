"""The public surface of whichever kalrx is imported, as named facts, and which changes break users."""

import inspect
import io
import json
import re
import subprocess
from importlib import import_module

import numpy as np
import typer

import kalrx
from kalrx.config import PRESETS
from kalrx.io import open_recording
from kalrx_cli.main import app
from kalrx_server import running
from serving import AM, PATIENCE, RATE, STREAM, WIDE, band, http, ws

MODULES = "kalrx", "kalrx.io", "kalrx.simulate", "kalrx.theory", "kalrx.wire", "kalrx_client", "kalrx_server"
_BOUNDS = {"at least": ("minimum", "exclusiveMinimum", "minItems")}
_BOUNDS["at most"] = "maximum", "exclusiveMaximum", "maxItems"
_JAVASCRIPT = """
const module = await import("data:text/javascript," + encodeURIComponent(require("fs").readFileSync(0)));
for (const [name, value] of Object.entries(module))
  for (const member of ["", ...Object.getOwnPropertyNames(value.prototype ?? {})]) console.log(name, member);
"""


def broken(promised, found):
    """What a user of the `promised` facts would trip over. Additions and wider limits are free."""
    faults = []
    for name, old in promised.items():
        new = found.get(name)
        if name.endswith(" at least"):
            kept = new is None or new <= old
        elif name.endswith(" at most"):
            kept = new is None or new >= old
        elif name.endswith(" requires"):
            kept = set(new or ()) <= set(old)
        elif name.endswith(" in order"):
            kept = (new or [])[: len(old)] == old
        else:
            kept = new == old
        if not kept:
            faults.append(f"{name}: was {old!r}, is {new!r}" if name in found else f"{name}: is gone")
    return faults


def python():
    receiver = kalrx.Receiver(AM | STREAM)
    with open_recording(io.BytesIO(bytes(8)), format="cf32", sample_rate=RATE) as recording:
        instances = [receiver, receiver.process(band(0.1)), kalrx.Bank([AM | STREAM]), recording]
    examples = {type(each): each for each in instances}  # Some attributes exist only on an instance.
    for module in map(import_module, MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path, True
            if inspect.isclass(value):
                yield from _members(path, value, examples.get(value, value))
            else:
                yield from _signature(path, value)


def _members(path, kind, example):
    if issubclass(kind, Exception):
        for base in kalrx.KalrxError, ValueError, OSError:
            if issubclass(kind, base):
                yield f"{path} is a {base.__name__}", True
        return
    if kind is kalrx.Config:  # Its keys are facts of their own, and its other members are pydantic's.
        names = {"parse", "to_dict"}
    else:
        names = {*dir(example), *getattr(kind, "__dataclass_fields__", ())}
        if kind.__name__ not in ("Recording", "Result", "Frame", "Gap", "Fit", "Roc", "WienerFilter"):
            yield from _signature(path, kind)  # Those are handed to users, not made by them.
    for name in sorted(each for each in names if not each.startswith("_")):
        yield f"{path}.{name}", True
        if inspect.isroutine(member := getattr(kind, name, None)):
            yield from _signature(f"{path}.{name}", member)


def _signature(path, function):
    every = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    named = [each for each in every if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    yield f"{path}() in order", [each.name for each in named if each.kind != each.KEYWORD_ONLY]
    yield f"{path}() requires", [each.name for each in named if each.default is each.empty]
    for each in named:
        yield f"{path}({each.name})", True
        if isinstance(each.default, int | float | str):
            yield f"{path}({each.name}) default", each.default


def config():
    yield from _keys("config", schema := kalrx.Config.model_json_schema(), schema["$defs"])
    for name, keys in PRESETS.items():
        for key, value in keys.items():
            yield f"preset {name} {key}", value


def _keys(path, schema, definitions, inside=()):
    if (name := schema.get("$ref", "").rpartition("/")[2]) and name not in inside:
        yield from _keys(path, definitions[name], definitions, (*inside, name))
    for choice in schema.get("anyOf", schema.get("oneOf", ())):
        yield from _keys(path, choice, definitions, inside)
    for value in schema.get("enum", ()):
        yield f"{path} takes {value}", True
    if "default" in schema:
        yield f"{path} default", schema["default"]
    for side, words in _BOUNDS.items():
        yield from ((f"{path} {side}", schema[word]) for word in words if word in schema)
    if isinstance(schema.get("items"), dict):
        yield from _keys(f"{path}[]", schema["items"], definitions, inside)
    if keys := schema.get("properties"):
        if kind := keys.get("kind", {}).get("const"):
            path = f"{path}<{kind}>"
        yield f"{path} requires", sorted(schema.get("required", ()))
        for key, each in keys.items():
            yield f"{path}.{key}", True
            if path.count(".") < 2:  # Deeper models are the same ones again.
                yield from _keys(f"{path}.{key}", each, definitions, inside)


def command():
    root = typer.main.get_command(app)
    context = root.make_context("kalrx", ["demo"])
    for name, each in {"": root, **root.commands}.items():
        path, parameters = f"kalrx {name}".strip(), each.get_params(context)
        yield f"{path} requires", [one.opts[-1] for one in parameters if one.required]
        yield f"{path} in order", [one.name for one in parameters if one.param_type_name == "argument"]
        for one in parameters:
            for flag in (*one.opts, *one.secondary_opts) if one.param_type_name == "option" else ():
                yield f"{path} {flag}", "switch" if one.is_flag else "value"
            if one.envvar:
                yield f"{path} ${one.envvar}", True


def service():
    with running() as url, http(url) as client:
        document = client.get("/openapi.json").json()
        for path, methods in document["paths"].items():
            for method, route in methods.items():
                yield f"{method.upper()} {path}", True
                for each in route.get("parameters", ()):
                    yield f"{method.upper()} {path} {each['name']}", each["in"]
        schemas = document["components"]["schemas"]
        yield from _keys("stream", schemas["Stream"], schemas)
        stream, receiver = "/v1/streams/s", "/v1/streams/s/receivers/r"
        yield f"PUT {stream} gives", client.put(stream, json=STREAM).status_code
        yield f"PUT {receiver} gives", client.put(receiver, json=AM).status_code
        yield from _sockets(url, stream, receiver)
        for path in (
            "/v1/streams",
            stream,
            f"{stream}/status",
            f"{stream}/receivers",
            receiver,
            "/v1/streams/x",
        ):
            yield from _shape(f"GET {path}", client.get(path).json())
        yield from _shape(f"GET {receiver}/status", client.get(f"{receiver}/status").json())
        for path in "/", "/kalrx.js", "/metrics":
            yield f"GET {path} gives", client.get(path).headers["content-type"].partition(";")[0]
        for name, kind in re.findall(r"# TYPE (kalrx\w+) (\w+)", client.get("/metrics").text):
            yield f"metric {name}", kind
        script = ["node", "-e", f"(async () => {{{_JAVASCRIPT}}})()"]
        for line in subprocess.check_output(
            script, input=client.get("/kalrx.js").text, text=True
        ).splitlines():
            yield f"kalrx.js {'.'.join(line.split())}", True


def _sockets(url, stream, receiver):
    samples = band(0.5).tobytes()
    with (
        ws(url, f"{receiver}/output") as output,
        ws(url, f"{stream}/spectrum") as spectrum,
        ws(url, f"{stream}/tune") as tune,
        ws(url, f"{stream}/samples") as producer,
        ws(url, "/v1/demodulate") as demodulate,
    ):
        tune.send(json.dumps(AM))
        demodulate.send(json.dumps(WIDE | STREAM))
        listeners = {"output": output, "spectrum": spectrum, "tune": tune, "demodulate": demodulate}
        for name, socket in ({"samples": producer} | listeners).items():
            if name in ("samples", "output", "tune"):
                greeting = json.loads(socket.recv(PATIENCE))
                yield f"socket {name} greets with", greeting["type"]
                yield from _shape(f"socket {name} greeting", greeting)
        producer.send(samples)
        demodulate.send(samples)
        for name, socket in listeners.items():
            while isinstance(frame := socket.recv(PATIENCE), str):
                pass
            length = int.from_bytes(frame[:4], "little")
            header = json.loads(frame[4 : 4 + length])
            values = np.frombuffer(frame, "<f4", offset=4 + length)
            assert len(values) == sum(count for _, count in header["arrays"])
            yield f"socket {name} arrays in order", [each[0] for each in header["arrays"]]
            yield from _shape(f"socket {name} header", header)


def _shape(path, value):
    yield path, True
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _shape(f"{path}.{key}", each)
    elif isinstance(value, list) and value:
        yield from _shape(f"{path}[]", value[0])


PARTS = {part.__name__: part for part in (python, config, command, service)}
