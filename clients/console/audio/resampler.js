/** Band-limited interpolation at a ratio that may change with every block. */

/** Zero crossings on each side of the kernel, and table entries between two of them. */
const REACH = 12;
const STEPS = 256;
const KERNEL = Float32Array.from({ length: REACH * STEPS + 2 }, (_, k) => {
  const x = (Math.PI * k) / STEPS;
  const blackman = 0.42 + 0.5 * Math.cos(x / REACH) + 0.08 * Math.cos((2 * x) / REACH);
  return k ? (Math.sin(x) / x) * blackman : 1;
});

export class Resampler {
  #held = new Float32Array(0);
  #at = 0;

  /** One that is in step with this, and has had only silence. */
  partner() {
    const other = new Resampler();
    [other.#held, other.#at] = [new Float32Array(this.#held.length), this.#at];
    return other;
  }

  /** @param {Float32Array} fresh @param {number} step Input samples for each output sample. */
  process(fresh, step) {
    const x = new Float32Array(this.#held.length + fresh.length);
    x.set(this.#held);
    x.set(fresh, this.#held.length);
    const stretch = Math.max(step, 1);
    const reach = REACH * stretch;
    const out = new Float32Array(Math.max(Math.ceil((x.length - 1 - reach - this.#at) / step), 0));
    for (let n = 0; n < out.length; n++, this.#at += step) {
      let sum = 0;
      for (let k = Math.max(Math.ceil(this.#at - reach), 0); k <= this.#at + reach; k++) {
        const place = (Math.abs(k - this.#at) * STEPS) / stretch;
        const whole = place | 0;
        sum += x[k] * (KERNEL[whole] + (KERNEL[whole + 1] - KERNEL[whole]) * (place - whole));
      }
      out[n] = sum / stretch;
    }
    const spent = Math.max(Math.floor(this.#at - reach), 0);
    this.#held = x.subarray(spent);
    this.#at -= spent;
    return out;
  }
}
