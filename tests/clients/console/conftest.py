import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from serving import PATIENCE


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        # A name that is not localhost, and so not a secure context, for the same loopback server.
        flags = ["--host-resolver-rules=MAP radio.test 127.0.0.1", "--no-proxy-server"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def visit(browser):
    """Opens pages, and fails if one throws, breaks its policy or asks another host for anything."""
    contexts, faults = [], []

    def visit(url, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1280, "height": 760}} | options))
        page, home = contexts[-1].new_page(), "/".join(url.split("/")[:3])
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda request: home in request.url or faults.append(request.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(url)
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not faults
