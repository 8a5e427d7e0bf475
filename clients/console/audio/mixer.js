/** All receivers into one output. It runs in the worklet, or on the page where there is none. */
import { clamp } from "../units.js";
import { Playout } from "./playout.js";

/**
 * @typedef {{channel?: number, pair?: import("./pairing.js").Pair, side?: number, recording?: boolean}} Order
 * @typedef {{waits?: Record<number, number>, recorded?: Int16Array<ArrayBuffer>, last?: boolean}} Report
 */

const SWITCH_SECONDS = 0.005;
const REPORT_SECONDS = 0.25;
const FORGET_SECONDS = 5;

export class Mixer {
  /** @type {Map<number, Playout>} */
  #playouts = new Map();
  #rate;
  #report;
  #side = 0;
  #share = 0;
  #blend = new Float32Array(0);
  #unreported = 0;
  /** @type {Int16Array<ArrayBuffer> | undefined} */
  #tape;
  #taped = 0;

  /** @param {number} rate @param {(report: Report) => void} report */
  constructor(rate, report) {
    this.#rate = rate;
    this.#report = report;
  }

  /** @param {Order} order */
  obey({ channel, pair, side, recording }) {
    if (channel && pair) {
      if (!this.#playouts.has(channel)) this.#playouts.set(channel, new Playout(this.#rate));
      this.#playouts.get(channel)?.push(pair);
    }
    this.#side = side ?? this.#side;
    if (recording) this.#tape = new Int16Array(this.#rate);
    if (recording === false) this.#handOver(true);
  }

  /** @param {Float32Array} out */
  render(out) {
    if (this.#blend.length !== out.length) this.#blend = new Float32Array(out.length);
    const pace = 1 / (SWITCH_SECONDS * this.#rate);
    for (let k = 0; k < out.length; k++) {
      this.#share += clamp(this.#side - this.#share, -pace, pace);
      this.#blend[k] = this.#share;
    }
    out.fill(0);
    for (const [channel, playout] of this.#playouts) {
      playout.mixInto(out, this.#blend);
      if (playout.idle > FORGET_SECONDS) this.#playouts.delete(channel);
    }
    for (let k = 0; k < out.length; k++) {
      out[k] = limit(out[k]);
      if (!this.#tape) continue;
      this.#tape[this.#taped++] = Math.round(out[k] * 32767);
      if (this.#taped === this.#tape.length) this.#handOver(false);
    }
    this.#unreported += out.length;
    if (this.#unreported < REPORT_SECONDS * this.#rate) return;
    this.#unreported = 0;
    this.#report({ waits: Object.fromEntries([...this.#playouts].map(([id, each]) => [id, each.wait])) });
  }

  /** @param {boolean} last */
  #handOver(last) {
    this.#report({ recorded: this.#tape?.slice(0, this.#taped), last });
    this.#taped = 0;
    if (last) this.#tape = undefined;
  }
}

/** Leaves one receiver alone, and rounds the peaks of several. @param {number} x */
const limit = (x) =>
  Math.abs(x) < 0.7 ? x : Math.sign(x) * (0.7 + 0.3 * Math.tanh((Math.abs(x) - 0.7) / 0.3));
