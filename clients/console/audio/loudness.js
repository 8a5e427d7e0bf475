/** One AGC and one squelch for both sides, and a slow trim that gives them the same RMS level. */
import { clamp } from "../units.js";

/** @typedef {import("./pairing.js").Pair} Pair */

const SIGNAL_PEAK = 0.6;
const NOISE_PEAK = 0.15;
/** A bound, since on an empty channel kalrx is nearly silent and should stay so. */
const MOST_TRIM = 2;
const MATCH_SECONDS = 2;
const HANG_SECONDS = 1.5;
const FALL_DB_PER_SECOND = 15;
/** After a retune the old station, whose units may be 40 dB away, is still heard for this long. */
const HANDOVER_SECONDS = 0.25;

export class Loudness {
  #offsets = [0, 0];
  #powers = [0, 0];
  #gains = [0, 0];
  #peak = 0;
  #hang = 0;
  #handover = 0;
  #heard = false;

  restart() {
    this.#handover = HANDOVER_SECONDS;
  }

  /** Changes `pair`. @param {Pair} pair @param {boolean} signal @param {boolean} audible */
  level(pair, signal, audible) {
    const { rate, sides } = pair;
    const seconds = sides[0].length / rate;
    const measured = sides.map((samples, side) => this.#centre(samples, side, rate));
    const trim = clamp(Math.sqrt(this.#powers[1] / this.#powers[0]) || 1, 1 / MOST_TRIM, MOST_TRIM);
    const trims = [measured[1].peak ? trim : 1, 1];
    const gain = this.#gain(Math.max(measured[0].peak * trims[0], measured[1].peak), seconds, signal);
    sides.forEach((samples, side) => {
      const share = measured[1].peak ? Math.min(seconds / MATCH_SECONDS, 1) : 0;
      this.#powers[side] += (measured[side].power * gain ** 2 - this.#powers[side]) * share;
      const wanted = audible ? gain * trims[side] : 0;
      let now = Math.min(this.#gains[side], 1 / measured[side].peak);
      for (let k = 0; k < samples.length; k++) {
        now += (wanted - now) * Math.min(300 / rate, 1);
        samples[k] *= now;
      }
      this.#gains[side] = now;
    });
    return pair;
  }

  /** Take off what is under 10 Hz, and measure the rest. @param {Float32Array} samples @param {number} side @param {number} rate */
  #centre(samples, side, rate) {
    const drain = Math.min((this.#handover > 0 ? 600 : 60) / rate, 0.075);
    let [peak, sum] = [0, 0];
    for (let k = 0; k < samples.length; k++) {
      const value = Number.isFinite(samples[k]) ? samples[k] : 0;
      this.#offsets[side] += (value - this.#offsets[side]) * drain;
      samples[k] = value - this.#offsets[side];
      peak = Math.max(peak, Math.abs(samples[k]));
      sum += samples[k] ** 2;
    }
    return { peak, power: sum / samples.length };
  }

  /** It holds through a signal's pauses. @param {number} peak @param {number} seconds @param {boolean} signal */
  #gain(peak, seconds, signal) {
    const handing = this.#handover > 0;
    this.#handover -= seconds;
    this.#heard = !handing && (this.#heard || signal);
    const wanted = peak / (this.#heard ? SIGNAL_PEAK : NOISE_PEAK);
    if (handing || wanted > 0.7 * this.#peak) {
      this.#peak = handing ? wanted : Math.max(this.#peak, wanted);
      this.#hang = this.#heard ? HANG_SECONDS : 0;
    } else if (signal || !this.#heard) {
      this.#hang -= seconds;
      const hurry = this.#hang < -0.5 ? 4 : 1;
      if (this.#hang < 0) this.#peak *= 10 ** ((-hurry * FALL_DB_PER_SECOND * seconds) / 20);
    }
    return 1 / Math.max(this.#peak, 1e-12);
  }
}
