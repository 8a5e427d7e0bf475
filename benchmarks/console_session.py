"""The console in headless Chromium: the delay from sample to speaker, and memory while it is left open.

python benchmarks/console_session.py [MINUTES] [plain]

A station sends a beep each second. Its delay runs from when its first sample was due at the antenna to
when Web Audio says that it leaves the speaker, so it includes the 20 ms chunks, the receiver and the device.
With `plain` the page is on plain HTTP away from localhost, and has no WebCodecs or AudioWorklet.
"""

import shutil
import sys
import threading
import time

import numpy as np
from playwright.sync_api import sync_playwright

from kalrx.simulate import add_noise
from kalrx_client import Client
from service_rig import serving

RATE, CHUNK = 48_000, 960
TARGET_MS, MOST_GROWTH_MB = 150, 1
TAP = """
const connect = AudioNode.prototype.connect;
window.beeps = [];
AudioNode.prototype.connect = function (to) {
  if (to instanceof AudioDestinationNode) {
    const context = this.context, tap = connect.call(this, new AnalyserNode(context, {fftSize: 32768}));
    const x = new Float32Array(tap.fftSize);
    setInterval(() => {
      const now = context.currentTime, stamp = context.getOutputTimestamp();
      tap.getFloatTimeDomainData(x);
      const onset = x.findIndex((value) => Math.abs(value) > 0.1);
      if (onset < 8192 || now !== context.currentTime) return;
      const ahead = now - (x.length - onset) / context.sampleRate - stamp.contextTime;
      beeps.push((performance.timeOrigin + stamp.performanceTime) / 1000 + ahead);
      window.device = context.baseLatency + context.outputLatency;
    }, 300);
  }
  return connect.call(this, to);
};
"""


def transmit(client, began, done):
    t = np.arange(RATE) / RATE
    beep = 0.5 * np.sin(2 * np.pi * 1000 * t) * (t < 0.1)
    second = add_noise(0.3 * (1 + beep) * np.exp(2j * np.pi * 10_000 * t), 1e-5, np.random.default_rng(0))
    with client.produce("beeps") as producer:
        sent = 0
        while not done.wait(began + (sent + CHUNK) / RATE - time.time()):
            producer.send(second[sent % RATE :][:CHUNK])
            sent += CHUNK


def memory(devtools):
    """Megabytes of JavaScript objects and arrays after a collection, and the count of DOM nodes."""
    devtools.send("HeapProfiler.collectGarbage")
    usage = devtools.send("Runtime.getHeapUsage")
    nodes = devtools.send("Memory.getDOMCounters")["nodes"]
    return (usage["usedSize"] + usage.get("backingStorageSize", 0)) / 1e6, nodes


def main(minutes, plain):
    with serving("--allow-host", "radio.test") as (url, _), sync_playwright() as playwright:
        client, began, done = Client(url), time.time(), threading.Event()
        client.put_stream("beeps", {"sample_rate": RATE})
        sender = threading.Thread(target=transmit, args=(client, began, done), daemon=True)
        sender.start()
        flags = ["--host-resolver-rules=MAP radio.test 127.0.0.1", "--no-proxy-server"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
        page.add_init_script(TAP)
        home = url.replace("127.0.0.1", "radio.test") if plain else url
        page.goto(f"{home}/#stream=beeps&mode=am&carrier=10000")
        page.click("#listen")
        devtools = page.context.new_cdp_session(page)
        page.wait_for_timeout(15_000)
        page.evaluate("beeps.length = 0")
        print("| seconds | median delay, ms | greatest | the device's part | memory, MB | DOM nodes |")
        print("|---|---|---|---|---|---|")
        rows = []
        for part in range(1, 7):
            page.wait_for_timeout(minutes * 10_000)
            delays = (np.array(page.evaluate("beeps.splice(0)")) - began) % 1 * 1000
            rows.append((np.median(delays), delays.max(), page.evaluate("device") * 1000, *memory(devtools)))
            line = "| {:.0f} | {:.0f} | {:.0f} | {:.0f} | {:.1f} | {} |"
            print(line.format(part * minutes * 10, *rows[-1]), flush=True)
        done.set()
        sender.join()
    delay, _, _, megabytes, _ = np.transpose(rows)
    if np.median(delay) >= TARGET_MS or megabytes[-1] - megabytes[1] > MOST_GROWTH_MB:
        sys.exit(f"missed: under {TARGET_MS} ms, and growth of at most {MOST_GROWTH_MB} MB")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 2, "plain" in sys.argv)
