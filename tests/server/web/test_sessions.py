import json
import logging

import pytest
from websockets.sync.client import connect

from kalrx_server import running


@pytest.mark.parametrize(
    "path", ["/v1/demodulate", "/v1/streams/s/samples", "/v1/streams/s/receivers/r/output"]
)
def test_a_socket_refused_at_the_door_logs_no_fault(path, caplog):
    with running(control_token="controlling", listen_token="listening") as url:
        logging.getLogger("uvicorn.error").addHandler(caplog.handler)
        with connect(url.replace("http", "ws") + path) as socket:
            assert json.loads(socket.recv())["type"] == "error"
    logging.getLogger("uvicorn.error").removeHandler(caplog.handler)
    assert [record.message for record in caplog.records if record.levelno >= logging.ERROR] == []
