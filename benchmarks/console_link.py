"""What the console takes from the server in headless Chromium, in kbit/s.

python benchmarks/console_link.py [SECONDS]

The page counts its own messages. A relay between it and the server checks that, by counting the TCP payload.
"""

import contextlib
import shutil
import socket
import socketserver
import sys
import threading
import time

from playwright.sync_api import sync_playwright

from service_rig import serving

HIDE = """Object.defineProperty(document, "hidden", {value: true});
document.dispatchEvent(new Event("visibilitychange"))"""
COUNT = "import('/console/state/traffic.js').then((traffic) => traffic.bytes)"
STATIONS = {
    "AM voice": (["--demo"], "#stream=demo&mode=am&carrier=10000"),
    "stereo FM": (["--device", "demo"], ""),
}
STEPS = {
    "Waterfall, before Listen": lambda page: page.click("#show-insight"),
    "Waterfall and sound": lambda page: page.click("#listen"),
    "With the model's panels": lambda page: page.click("#show-insight"),
    "With the panels, while comparing": lambda page: page.click("#side-1"),
    "Sound alone, in a hidden tab": lambda page: hide(page),
}
TARGETS = {"Waterfall and sound": 100, "Sound alone, in a hidden tab": 30}


def hide(page):
    page.click("#side-0")
    page.evaluate(HIDE)
    page.wait_for_timeout(20_000)  # Until the twin's sound has stopped.


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, count = True, 0

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), None)
        self.port = port
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def finish_request(self, request, _):
        with socket.create_connection(("127.0.0.1", self.port)) as server:
            threading.Thread(target=self.copy, args=(request, server, False), daemon=True).start()
            self.copy(server, request, True)

    def copy(self, source, sink, counted):
        with contextlib.suppress(OSError):
            while data := source.recv(2**16):
                self.count += counted * len(data)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def measure(browser, flags, fragment, seconds):
    """Each step's rate by the page, and by the relay."""
    rates = {}
    with serving(*flags) as (url, _), Relay(int(url.rsplit(":", 1)[1])) as relay, browser.new_page() as page:
        page.goto(f"http://127.0.0.1:{relay.server_address[1]}/{fragment}")
        page.get_by_text("dB over noise").wait_for(timeout=120_000)
        for name, step in STEPS.items():
            step(page)
            page.wait_for_timeout(2000)
            began, before = time.monotonic(), (page.evaluate(COUNT), relay.count)
            page.wait_for_timeout(1000 * seconds)
            after, taken = (page.evaluate(COUNT), relay.count), time.monotonic() - began
            rates[name] = [(b - a) * 8 / 1000 / taken for a, b in zip(before, after, strict=True)]
        relay.shutdown()
    return rates


def main(seconds):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        columns = [measure(browser, *each, seconds) for each in STATIONS.values()]
    print(f"| kbit/s, page / relay | {' | '.join(STATIONS)} |\n|---|---|---|")
    for name in STEPS:
        print(f"| {name} |", *("{:.0f} / {:.0f} |".format(*rates[name]) for rates in columns))
    if missed := [name for name, most in TARGETS.items() if max(columns[0][name]) > most]:
        sys.exit(f"missed: {', '.join(missed)}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 15)
