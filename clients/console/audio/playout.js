/**
 * One receiver's jitter buffer. It steers the least that it holds towards a margin, by playing slightly
 * fast or slow, which also takes up clock drift. A dropout widens the margin, calm narrows it, and a
 * backlog is skipped. Times are in seconds.
 */
import { clamp } from "../units.js";
import { Resampler } from "./resampler.js";

const LEAST_MARGIN = 0.012;
const MOST_MARGIN = 0.3;
const WIDENING = 0.01;
/** The share of the margin that is left after a calm window. */
const NARROWING = 0.97;
const WINDOW = 0.5;
/** Any more than this above the margin is skipped. */
const BACKLOG = 0.02;
/** Five cents of pitch. */
const MOST_SPEED = 0.003;
const FADE = 0.003;
const CAPACITY = 2;

export class Playout {
  /** Seconds for which the newest block will wait, averaged. */
  wait = 0;
  /** Seconds since a block came. */
  idle = 0;
  dropouts = 0;
  #rate;
  #rings;
  #resamplers = [new Resampler()];
  #written = 0;
  #read = 0;
  #playing = false;
  /** Samples of silence still to come before playing starts. */
  #priming = 0;
  #margin = LEAST_MARGIN;
  #speed = 1;
  #lowest = Infinity;
  #watched = 0;
  /** After a jump, the step in the output dies away instead of clicking. */
  #steps = [0, 0];
  #last = [0, 0];
  #jumped = false;

  /** @param {number} rate Of the output. */
  constructor(rate) {
    this.#rate = rate;
    this.#rings = [0, 1, 2, 3].map(() => new Float32Array(Math.round(CAPACITY * rate)));
  }

  /** @param {import("./pairing.js").Pair} pair */
  push({ rate, sides }) {
    const size = this.#rings[0].length;
    this.#resamplers = sides.map((_, side) => this.#resamplers[side] ?? this.#resamplers[0].partner());
    const blocks = sides.map((x, side) =>
      this.#resamplers[side].process(x, (this.#speed * rate) / this.#rate),
    );
    this.#rings.forEach((ring, side) => {
      for (let k = 0; k < blocks[0].length; k++) ring[(this.#written + k) % size] = blocks[side]?.[k] ?? 0;
    });
    if (!this.#playing) [this.#playing, this.#priming] = [true, Math.round(this.#margin * this.#rate)];
    this.#written += blocks[0].length;
    if (this.#written - this.#read > size) this.#skip(this.#written - this.#read - size / 2);
    this.wait += ((this.#written - this.#read + this.#priming) / this.#rate - this.wait) * 0.1;
    this.idle = 0;
  }

  /** Add to `outs`. @param {Float32Array[]} outs Left and right. @param {Float32Array} blend For each sample, side 1's share. */
  mixInto(outs, blend) {
    const [first, second, firstWidth, secondWidth] = this.#rings;
    const decay = 1 - 1 / (FADE * this.#rate);
    for (let k = 0; k < blend.length; k++) {
      let middle = 0;
      let width = 0;
      let joining = false;
      if (this.#priming) this.#jumped = --this.#priming === 0;
      else if (this.#read < this.#written) {
        const at = this.#read++ % first.length;
        middle = first[at] + (second[at] - first[at]) * blend[k];
        width = firstWidth[at] + (secondWidth[at] - firstWidth[at]) * blend[k];
        joining = this.#jumped;
        this.#jumped = false;
      } else if (this.#playing) this.#starve();
      for (let ear = 0; ear < outs.length; ear++) {
        const value = ear ? middle - width : middle + width;
        this.#steps[ear] = decay * (joining ? this.#last[ear] - value : this.#steps[ear]);
        this.#last[ear] = value + this.#steps[ear];
        outs[ear][k] += this.#last[ear];
      }
    }
    this.idle += blend.length / this.#rate;
    if (this.#playing) this.#steer(blend.length);
  }

  #starve() {
    this.dropouts++;
    this.#margin = Math.min(this.#margin + WIDENING, MOST_MARGIN);
    this.#playing = false;
    this.#steps = [...this.#last];
    [this.#lowest, this.#watched] = [Infinity, 0];
  }

  /** @param {number} played */
  #steer(played) {
    this.#lowest = Math.min(this.#lowest, this.#written - this.#read + this.#priming);
    this.#watched += played;
    if (this.#watched < WINDOW * this.#rate) return;
    const excess = this.#lowest / this.#rate - this.#margin;
    if (excess > BACKLOG) this.#skip(excess * this.#rate);
    this.#speed = 1 + clamp(excess > BACKLOG ? 0 : excess / 3, -MOST_SPEED, MOST_SPEED);
    if (excess > -this.#margin / 2) this.#margin = Math.max(this.#margin * NARROWING, LEAST_MARGIN);
    [this.#lowest, this.#watched] = [Infinity, 0];
  }

  /** @param {number} samples */
  #skip(samples) {
    this.#read = Math.min(this.#read + Math.round(samples), this.#written);
    this.#jumped = true;
  }
}
