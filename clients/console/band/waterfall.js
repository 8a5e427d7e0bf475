/** The spectrum's past. Each row keeps its own edges, so that zooming and panning keep the history. */
import { byId } from "../dom.js";
import { clamp } from "../units.js";

/**
 * @typedef {import("../state/tuning.js").Span} Span
 * @typedef {Span & {shades: Uint8ClampedArray, at: number}} Row `at` is by `performance.now`.
 */

const ROWS = 240;
/** Lightness rises throughout, so that it also reads without colour. */
const STOPS = [
  [7, 11, 22],
  [17, 38, 82],
  [24, 104, 150],
  [60, 200, 185],
  [226, 240, 140],
  [255, 255, 255],
];
const PALETTE = new Uint32Array(
  Uint8ClampedArray.from({ length: 1024 }, (_, k) => {
    const place = ((k >> 2) / 256) * (STOPS.length - 1);
    const [from, to] = [0, 1].map((next) => STOPS[Math.floor(place) + next][k % 4] ?? 255);
    return from + (to - from) * (place % 1);
  }).buffer,
);

export class Waterfall {
  #canvas = byId("waterfall", HTMLCanvasElement);
  #pen = /** @type {CanvasRenderingContext2D} */ (this.#canvas.getContext("2d", { alpha: false }));
  /** Newest first. @type {Row[]} */
  #rows = [];
  #unpainted = 0;
  #painted = "";

  /** @param {Row} row */
  add(row) {
    if (this.#rows.unshift(row) > ROWS) this.#rows.pop();
    this.#unpainted++;
  }

  /** How far down a moment is, from 0 to 1. @param {number} at */
  depth(at) {
    if (at < (this.#rows.at(-1)?.at ?? Infinity)) return this.#rows.length / ROWS;
    return this.#rows.findIndex((row) => row.at <= at) / ROWS;
  }

  clear() {
    this.#rows = [];
    this.#painted = "";
  }

  /** @param {Span} view @param {number} width In pixels. */
  paint(view, width) {
    const key = `${view.low} ${view.high} ${width}`;
    const count = key === this.#painted ? Math.min(this.#unpainted, ROWS) : ROWS;
    [this.#painted, this.#unpainted] = [key, 0];
    if (!count) return;
    if (count < ROWS) this.#pen.drawImage(this.#canvas, 0, count);
    else Object.assign(this.#canvas, { width, height: ROWS });
    const image = new ImageData(width, count);
    const pixels = new Uint32Array(image.data.buffer).fill(PALETTE[0]);
    this.#rows.slice(0, count).forEach(({ low, high, shades }, y) => {
      const scale = shades.length / (high - low);
      const [first, step] = [(view.low - low) * scale, ((view.high - view.low) * scale) / width];
      const end = clamp((shades.length - first) / step, 0, width);
      for (let x = Math.max(Math.ceil(-first / step), 0); x < end; x++) {
        let shade = shades[(first + x * step) | 0];
        for (let k = (first + x * step + 1) | 0; k + 1 <= first + (x + 1) * step; k++)
          if (shades[k] > shade) shade = shades[k];
        pixels[y * width + x] = PALETTE[shade];
      }
    });
    this.#pen.putImageData(image, 0, 0);
  }
}
