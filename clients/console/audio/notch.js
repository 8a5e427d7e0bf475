/** The manual notch. It comes before the AGC, so that a whistle does not hold the gain down. */

/** Hz between the points that are 3 dB down. */
const WIDTH = 120;

export class Notch {
  /** Hz, or 0 for none. */
  frequency = 0;
  /** @type {number[][]} */
  #states = [];

  /** Changes `pair`: half the sum of each side and its all-pass. @param {import("./pairing.js").Pair} pair */
  apply({ rate, sides }) {
    if (!this.frequency || this.frequency >= rate / 2 || WIDTH >= rate / 4) {
      this.#states = [];
      return;
    }
    const tangent = Math.tan((Math.PI * WIDTH) / rate);
    const second = (1 - tangent) / (1 + tangent);
    const first = -Math.cos((2 * Math.PI * this.frequency) / rate) * (1 + second);
    sides.forEach((samples, side) => {
      let [near, far] = this.#states[side] ?? [0, 0];
      for (let k = 0; k < samples.length; k++) {
        const passed = second * samples[k] + near;
        near = first * (samples[k] - passed) + far;
        far = samples[k] - second * passed;
        samples[k] = (samples[k] + passed) / 2;
      }
      this.#states[side] = [near, far];
    });
  }
}
