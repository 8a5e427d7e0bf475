/** All receivers into one output. It runs in the worklet, or on the page where there is none. */
import { clamp } from "../units.js";
import { Playout } from "./playout.js";

/**
 * @typedef {{channel?: number, pair?: import("./pairing.js").Pair, side?: number, recording?: number}} Order
 *   `recording` is the number of channels to record, or 0 to stop.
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
  #tracks = 1;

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
    if (recording) [this.#tape, this.#tracks] = [new Int16Array(recording * this.#rate), recording];
    if (recording === 0) this.#handOver(true);
  }

  /** @param {Float32Array[]} outs Left and right. */
  render(outs) {
    const [out, right] = outs;
    if (this.#blend.length !== out.length) this.#blend = new Float32Array(out.length);
    const pace = 1 / (SWITCH_SECONDS * this.#rate);
    for (let k = 0; k < out.length; k++) {
      this.#share += clamp(this.#side - this.#share, -pace, pace);
      this.#blend[k] = this.#share;
    }
    for (const each of outs) each.fill(0);
    for (const [channel, playout] of this.#playouts) {
      playout.mixInto(outs, this.#blend);
      if (playout.idle > FORGET_SECONDS) this.#playouts.delete(channel);
    }
    for (let k = 0; k < out.length; k++) {
      out[k] = limit(out[k]);
      right[k] = limit(right[k]);
      if (!this.#tape) continue;
      if (this.#tracks === 2) this.#tape[this.#taped++] = Math.round(out[k] * 32767);
      this.#tape[this.#taped++] = Math.round(
        (this.#tracks === 2 ? right[k] : (out[k] + right[k]) / 2) * 32767,
      );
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
