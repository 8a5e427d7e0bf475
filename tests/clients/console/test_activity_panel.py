"""A monitored stream in the console. What it plays is caught on its way to the speaker."""

import pytest
from playwright.sync_api import expect

from kalrx_client import Client
from kalrx_server import running
from overs import MONITORED, NAME, overs, patient, sound  # noqa: F401
from serving import RATE, http, pitch, unhurried, until  # noqa: F401

pytestmark = pytest.mark.usefixtures("unhurried", "patient")
TAP = """() => {
  window.played = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (when) {
    const { buffer, context } = this;
    const samples = [...buffer.getChannelData(0).slice(0, buffer.sampleRate / 2)];
    const clip = { when, seconds: buffer.duration, rate: buffer.sampleRate, samples };
    this.addEventListener("ended", () => played.push({ ...clip, ended: context.currentTime }));
    start.call(this, when);
  };
}"""
INKED = """() => {
  const { width, height } = outlines;
  const { data } = outlines.getContext("2d").getImageData(0, 0, width, height);
  const inked = (hertz) => data.some((alpha, k) => k % 4 === 3 && alpha
    && Math.abs(((k >> 2) % width) / width - 0.5 - hertz / 48000) < 0.005);
  return inked(10000) && inked(-12000) && !inked(-20000);
}"""


def test_two_at_once_are_listed_marked_and_both_heard_in_turn(visit):
    with running(control_token="control-secret", listen_token="listen-secret") as url:
        client = Client(url, "control-secret")
        client.put_stream("s", MONITORED)
        page = visit(url, viewport={"width": 360, "height": 700}, is_mobile=True, has_touch=True)
        page.click("#open-token")
        page.fill("[name=token]", "listen-secret")
        page.keyboard.press("Enter")
        page.evaluate(TAP)
        follow = page.get_by_role("switch", name="Follow")
        follow.tap()
        expect(follow).to_be_checked()
        expect(page.locator("#monitor")).to_be_hidden()
        until(lambda: "/activity" in http(url, "control-secret").get("/v1/connections").text)
        with client.produce("s") as producer:
            for chunk in overs([(0.6, 0.8, 10_000, 440), (0.7, 0.9, -12_000, 1000)], 3).reshape(
                -1, RATE // 10
            ):
                producer.send(chunk)
                page.wait_for_timeout(90)
        until(lambda: page.evaluate("played.length") == 2)
        first, second = played = page.evaluate("played")
        assert [pitch(each["samples"], each["rate"]) for each in played] == pytest.approx([440, 1000], abs=4)
        assert all(each["ended"] > each["when"] + each["seconds"] - 0.02 for each in played)
        assert second["when"] > first["when"] + first["seconds"]
        until(lambda: page.evaluate(INKED))

        rows = page.locator("#activity li:visible")
        expect(rows.locator("b")).to_have_text(["117.988 MHz", NAME])
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.fill("#activity-filter", "tower")
        rows.locator(".play").tap()
        expect(rows.locator(".play")).to_have_attribute("aria-pressed", "true")
        with page.expect_download() as saved:
            rows.get_by_text("Save").tap()
        assert pitch(*sound(saved.value.path().read_bytes())) == pytest.approx(440, abs=4)
        rows.locator(".place").tap()
        expect(page.locator("#frequency")).to_have_value("118.010000")
        page.tap("#listen")
        expect(follow).not_to_be_checked()
