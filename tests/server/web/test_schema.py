"""Schemathesis sends the API what its schema allows, and what it does not."""

import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error

from kalrx_client import Client
from serving import AM, STREAM, http


def test_no_request_gets_a_server_error(url, monkeypatch):
    """No file or host is allowed here, so no generated source is ever opened."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    schema = schemathesis.openapi.from_dict(http(url).get("/openapi.json").json())
    client, statuses = Client(url), set()
    for found in schema.get_all_operations():
        operation = found.ok()
        client.put_stream("main", STREAM)
        client.put_receiver("main", "main", AM)
        if operation.path.endswith((".wav", ".ogg")):  # A receiver's audio would never end.
            for stream in client.streams():
                client.delete_stream(stream)
        names = {name: "main" for name in ("stream", "receiver") if f"{{{name}}}" in operation.path}
        takes_body = operation.method.upper() in ("PUT", "PATCH")
        cases = operation.as_strategy()
        if takes_body:
            cases |= operation.as_strategy(generation_mode=GenerationMode.NEGATIVE, path_parameters=names)
        if names:
            cases |= operation.as_strategy(path_parameters=names)

        @given(cases)
        @settings(
            max_examples=25 if takes_body else 3,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],
        )
        def check(case):
            statuses.add(case.call_and_validate(base_url=url, checks=[not_a_server_error]).status_code)

        check()
    assert statuses >= {200, 404, 422}
