/** What the page takes from the server: WebSocket messages with their framing, and HTTP replies. */

const SECONDS = 4;
export let bytes = 0;
/** Times in ms, and the bytes by then. @type {number[][]} */
const readings = [];

export class CountedSocket extends WebSocket {
  /** @param {string | URL} url @param {string | string[]} [protocols] */
  constructor(url, protocols) {
    super(url, protocols);
    this.addEventListener("message", ({ data }) => {
      const size = data.byteLength ?? data.length;
      bytes += size + (size < 126 ? 2 : 4);
    });
  }
}

new PerformanceObserver((list) => {
  for (const entry of /** @type {PerformanceResourceTiming[]} */ (list.getEntries()))
    if (entry.initiatorType === "fetch") bytes += entry.transferSize;
}).observe({ type: "resource" });

/** Over the last few seconds; NaN at first. */
export function kilobitsPerSecond() {
  const now = performance.now();
  readings.push([now, bytes]);
  while (readings.length > 2 && now - readings[1][0] > 1000 * SECONDS) readings.shift();
  return (8 * (bytes - readings[0][1])) / (now - readings[0][0]);
}
