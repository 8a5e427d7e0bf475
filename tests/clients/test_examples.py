"""The examples in docs/clients.md and docs/server.md."""

import re
from pathlib import Path

from kalrx_client import Client
from kalrx_server import Options, running
from kalrx_server.settings import layout
from kalrx_server.sources.policy import Policy

DOCS = Path(__file__).parents[2] / "docs"


def example(page, language):
    return re.search(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)[1]


def test_the_python_example_runs():
    names = {}
    with running() as url:
        Client(url).put_stream("sim", {"source": {"kind": "simulator"}})
        exec(example("clients.md", "python").replace("http://127.0.0.1:8000", url), names)
    assert len(names["frame"].audio)
    assert names["result"].start + len(names["result"].estimate) == names["result"].rate


def test_the_config_file_is_accepted(tmp_path):
    (tmp_path / "kalrx.toml").write_text(example("server.md", "toml"))
    options = Options(config=tmp_path / "kalrx.toml")
    receivers = layout.declared(options, Policy(options))["air"]["receivers"]
    assert receivers["tower"] == {"preset": "airband", "frequency": 118.1e6}
