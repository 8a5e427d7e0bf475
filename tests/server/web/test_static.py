import re

from kalrx_client import Client
from kalrx_server import running
from serving import http


def test_the_console_needs_no_token_and_only_its_own_files_are_served():
    with running(control_token="control-secret") as url, http(url) as web:
        page = web.get("/")
        assert page.headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        for path in [*re.findall(r'(?:src|href)="(.*?)"', page.text), "/console/audio/worklet.js"]:
            assert web.get(path).status_code == 200, path
        assert web.get("/console/main.js").headers["content-type"].startswith("text/javascript")
        for path in "%2e%2e/js/kalrx.js", "%2e%2e/package.json", "audio", "", "%00":
            assert web.get(f"/console/{path}").status_code == 404, path


def test_the_demo_stream_goes_with_its_flag(tmp_path):
    with running(demo=True, state=tmp_path) as url:
        assert Client(url).get_stream("demo")["source"]["kind"] == "simulator"
    with running(state=tmp_path) as url:
        assert Client(url).streams() == {}
