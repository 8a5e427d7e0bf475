/** What comes over a thin link, as numbers again. docs/protocol.md has the layouts. */
import { opusDecoder, RATE } from "../audio/opus.js";

/**
 * @typedef {import("../../kalrx.js").Feed} Feed
 * @typedef {import("../audio/pairing.js").Run} Run
 * @typedef {{tick: number, values: Float32Array, square: number, product: number}} Trace
 * @typedef {object} Hearer
 * @property {(run: Run, signal: boolean) => void} sound
 * @property {(name: "estimate" | "innovation", trace: Trace) => void} trace
 * @property {(message: string) => void} failed
 */

const [SIGNAL, ESTIMATE] = [1, 2];

/** @param {Feed} feed @param {string} type @param {(detail: any) => void} hear */
export function on(feed, type, hear) {
  feed.addEventListener(type, (event) => hear(/** @type {CustomEvent} */ (event).detail));
}

/** @param {Feed} feed A receiver's. @param {Hearer} hearer */
export function unpack(feed, hearer) {
  /** @type {import("../audio/opus.js").Decoder | undefined} */
  let decoder;
  on(feed, "state", () => feed.state !== "open" && decoder?.close());
  on(feed, "sound", (form) => {
    decoder?.close();
    decoder = soundDecoder(form, hearer);
  });
  on(feed, "packet", (/** @type {ArrayBuffer} */ message) => {
    const view = new DataView(message);
    const kind = view.getUint8(0);
    if (kind <= SIGNAL) return decoder?.decode(new Uint8Array(message));
    const [step, square, product] = [3, 7, 11].map((at) => view.getFloat32(at, true));
    const values = Float32Array.from(new Int8Array(message, 15), (each) => each * step);
    const tick = view.getUint16(1, true);
    hearer.trace(kind === ESTIMATE ? "estimate" : "innovation", { tick, values, square, product });
  });
}

/**
 * Of consecutive messages of sound.
 * @param {Record<string, number>} form @param {Hearer} hearer @returns {import("../audio/opus.js").Decoder}
 */
function soundDecoder({ rate, channels, samples, delay, start }, hearer) {
  /** @type {Int8Array[]} */
  const heads = [];
  const stride = RATE / 50 / samples;
  let [next, before] = [start - delay, 0];
  /** @param {Float32Array[]} planes */
  function give([left, right = left]) {
    const [kind, exponent] = heads.shift() ?? [];
    const scale = 2 ** (exponent / 2) / 2;
    const [estimate, side] = [new Float32Array(samples), new Float32Array(samples)];
    for (let k = 0; k < samples; k++) {
      const gain = k < delay ? before : scale;
      estimate[k] = gain * (left[k * stride] + right[k * stride]);
      side[k] = gain * (left[k * stride] - right[k * stride]);
    }
    hearer.sound({ start: next, rate, estimate, side: channels > 1 ? side : undefined }, kind === SIGNAL);
    [next, before] = [next + samples, scale];
  }
  const opus = opusDecoder(channels, give, ({ message }) =>
    hearer.failed(`This browser could not decode Opus: ${message}`),
  );
  return {
    decode(message) {
      heads.push(new Int8Array(message.buffer, 0, 2));
      opus.decode(message.subarray(2));
    },
    close: opus.close,
  };
}

/** A row of the waterfall, in dB. @param {ArrayBuffer} message */
export async function unpackRow(message) {
  const view = new DataView(message);
  const [top, step] = [view.getInt16(16, true), view.getUint8(18)];
  const inflated = new Response(message.slice(19)).body?.pipeThrough(new DecompressionStream("deflate"));
  const depths = new Uint8Array(await new Response(inflated).arrayBuffer());
  const power = Float32Array.from(depths, (depth) => top - step * depth);
  return { low: view.getFloat64(0, true), high: view.getFloat64(8, true), power };
}
