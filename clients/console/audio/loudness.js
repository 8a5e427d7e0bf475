/** One AGC and one squelch for both sides, and a slow trim that gives them the same RMS level. */
import { clamp } from "../units.js";
import { Agc } from "./agc.js";

/** @typedef {import("./pairing.js").Pair} Pair */

/** A bound, since on an empty channel kalrx is nearly silent and should stay so. */
const MOST_TRIM = 2;
const MATCH_SECONDS = 2;
/** After a retune the old station, whose units may be 40 dB away, is still heard for this long. */
const HANDOVER_SECONDS = 0.25;
const GATE_SECONDS = 0.005;

export class Loudness {
  #agc = new Agc();
  #offsets = [0, 0, 0, 0];
  #centred = 0;
  #powers = [0, 0];
  #trim = 1;
  #gate = 0;

  restart() {
    this.#agc.unsettled = HANDOVER_SECONDS;
  }

  /**
   * Changes `pair`.
   * @param {Pair} pair @param {{signal?: boolean, full_scale?: number | null}} status
   * @param {boolean} audible @param {string} speed
   */
  level(pair, status, audible, speed = "medium") {
    const { rate, sides } = pair;
    const [ours, theirs, ...widths] = sides;
    Object.assign(this.#agc, { speed, fullScale: status.full_scale ?? 0 });
    const twinned = theirs.some(Boolean);
    this.#centre(pair);
    const ratio = Math.sqrt(this.#powers[1] / this.#powers[0]) || 1;
    const trim = twinned ? clamp(ratio, 1 / MOST_TRIM, MOST_TRIM) : 1;
    /** Of the louder of left and right. @param {number} side @param {number} k */
    const size = (side, k) => Math.abs(sides[side][k]) + Math.abs(widths[side]?.[k] ?? 0);
    const sizes = Float64Array.from(ours, (_, k) =>
      Math.max(size(0, k) * Math.max(trim, this.#trim), size(1, k)),
    );
    const share = twinned ? Math.min(1 / (MATCH_SECONDS * rate), 1) : 0;
    this.#agc.gains(sizes, Boolean(status.signal), rate).forEach((gain, k) => {
      this.#powers[0] += ((ours[k] * gain) ** 2 - this.#powers[0]) * share;
      this.#powers[1] += ((theirs[k] * gain) ** 2 - this.#powers[1]) * share;
      this.#gate = clamp(this.#gate + (audible ? 1 : -1) / (GATE_SECONDS * rate), 0, 1);
      const gated = gain * this.#gate ** 2 * (3 - 2 * this.#gate);
      const trimmed = gated * (this.#trim + ((trim - this.#trim) * (k + 1)) / ours.length);
      for (let side = 0; side < sides.length; side++) sides[side][k] *= side % 2 ? gated : trimmed;
    });
    // The twin's sound takes a moment to come after it is asked for.
    if (!twinned) for (let side = 1; side < sides.length; side += 2) sides[side].set(sides[side - 1]);
    this.#trim = trim;
    return pair;
  }

  /** Take off the mean, unless a carrier has: its bits may last. @param {Pair} pair */
  #centre({ rate, sides }) {
    const { fullScale, unsettled } = this.#agc;
    const drain = Math.min(2 / rate, 0.001);
    sides.forEach((samples, side) => {
      for (let k = 0; k < samples.length; k++) {
        const value = Number.isFinite(samples[k]) ? samples[k] : 0;
        const count = this.#centred + k + 1;
        const young = count / rate < 0.2 || unsettled > 0;
        const moved = (value - this.#offsets[side]) * Math.max(drain * (young ? 40 : 1), 1 / count);
        this.#offsets[side] = fullScale ? 0 : this.#offsets[side] + moved;
        samples[k] = value - this.#offsets[side];
      }
    });
    this.#centred += sides[0].length;
  }
}
