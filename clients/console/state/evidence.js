/** What a receiver's status and traces say about how it is doing. Everything here has a fixed size. */

/**
 * @typedef {import("./tuning.js").Json} Json
 * @typedef {import("./thin.js").Trace} Trace
 */

const TRACE_SAMPLES = 80;
export const TRACK_POINTS = 80;
/** Between traces. */
const PERIOD_SECONDS = 0.25;
/** Traces that one receiver may be ahead of the other, as with a long lag. */
const AHEAD = 12;
const MEMORY_SECONDS = 2;
const SETTLING_SECONDS = 0.4;

/** A mean over all so far, and then over the last seconds. */
class Mean {
  value = 0;
  seconds = 0;

  /** @param {number} value @param {number} seconds */
  add(value, seconds) {
    this.seconds += seconds;
    this.value += (value - this.value) * Math.min(seconds / Math.min(this.seconds, MEMORY_SECONDS), 1);
  }
}

/** @param {Float32Array} window @param {Float32Array} fresh */
function slide(window, fresh) {
  const kept = fresh.subarray(-window.length);
  window.copyWithin(0, kept.length).set(kept, window.length - kept.length);
}

export class Evidence {
  /** @type {Json} */
  status = {};
  rate = 0;
  /** The twin's `error_variance`. */
  twinError = 0;
  /** @type {Float32Array} */
  estimate = new Float32Array(TRACE_SAMPLES);
  /** @type {Float32Array} */
  conventional = new Float32Array(TRACE_SAMPLES);
  innovation = new Float32Array(2 * TRACE_SAMPLES);
  /** Hz from the dial, or NaN while there is no lock. @type {number[]} */
  track = [];

  /** @type {Json} */
  #config = {};
  /** @type {Record<"estimate" | "conventional", Trace[]>} */
  #recent = { estimate: [], conventional: [] };
  /** Traces since one had a partner. */
  #alone = 0;
  #age = 0;
  #means = this.#forget();

  /** @param {Json} config */
  retuned(config) {
    if (config.carrier !== this.#config.carrier || config.mode !== this.#config.mode) this.track = [];
    this.#config = config;
    this.#age = 0;
    this.#means = this.#forget();
  }

  /** @returns {number} */
  get errorVariance() {
    return this.status.error_variance ?? 0;
  }

  /** @param {"estimate" | "conventional" | "innovation"} name @param {Trace} trace */
  observe(name, trace) {
    if (name !== "innovation") return this.#overlay(name, trace);
    const { values, square, product } = trace;
    slide(this.innovation, values);
    const { status } = this;
    this.track.push(status.locked ? status.carrier - this.#config.carrier : Number.NaN);
    if (this.track.length > TRACK_POINTS) this.track.shift();
    this.#age += PERIOD_SECONDS;
    // A trace's moments reach a period back.
    if (this.#age < SETTLING_SECONDS + PERIOD_SECONDS) return;
    const means = this.#means;
    means.square.add(square, PERIOD_SECONDS);
    means.product.add(product, PERIOD_SECONDS);
    means.error.add(this.errorVariance, PERIOD_SECONDS);
    if (this.twinError) means.twinError.add(this.twinError, PERIOD_SECONDS);
    means.presence.add(status.signal ? 1 : 0, PERIOD_SECONDS);
    means.snr.add(10 ** ((status.snr_db ?? -30) / 10), PERIOD_SECONDS);
  }

  get settled() {
    return this.#means.square.seconds > SETTLING_SECONDS;
  }

  /** Whether there has been a signal lately; pauses do not count. */
  get present() {
    return this.settled && this.#means.presence.value > 0.1;
  }

  get snr() {
    return 10 * Math.log10(this.#means.snr.value);
  }

  /** dB by which kalrx expects its error to be under the error that the conventional receiver expects. */
  get gain() {
    const { error, twinError } = this.#means;
    const known = this.present && error.value > 0 && twinError.value > 0;
    return known ? 10 * Math.log10(twinError.value / error.value) : null;
  }

  /** Of the innovations. */
  get variance() {
    return this.#means.square.value;
  }

  /** @returns {[string, "good" | "warn" | "bad" | "idle", string]} A word, its tone and the reason. */
  get verdict() {
    if (!this.settled) return ["Measuring", "idle", "What the model failed to predict."];
    const { message, bandwidth, output_rate } = this.#config;
    if (!this.present && !message) return ["No signal", "idle", "There is nothing here to model."];
    if (this.variance > 1.3) return ["Does not fit", "bad", "The signal surprises the model too much."];
    // A passband takes some of the variance and colours the rest, so only a bare model is held to both.
    const bare = message && !bandwidth && !output_rate;
    if (this.variance < (bare ? 0.75 : 0.4))
      return ["Too cautious", "warn", "The model expects more surprise than it gets."];
    if (bare && Math.abs(this.#means.product.value) > 0.1 * this.variance)
      return ["Does not fit", "bad", "What is left has a pattern that the model missed."];
    return ["Model fits", "good", "Surprises are about as large as predicted."];
  }

  /** Only traces of the same instant are shown together. @param {"estimate" | "conventional"} name @param {Trace} trace */
  #overlay(name, trace) {
    this.#recent[name] = [trace, ...this.#recent[name].slice(0, AHEAD)];
    const [ours, theirs] = Object.values(this.#recent).map((all) =>
      all.find(({ tick }) => tick === trace.tick),
    );
    if (!ours) return;
    this.#alone = theirs ? 0 : this.#alone + 1;
    if (!theirs && this.#alone < 3) return;
    [this.estimate, this.conventional] = [ours.values, theirs?.values ?? new Float32Array(TRACE_SAMPLES)];
  }

  #forget() {
    const [square, product, error, twinError, presence, snr] = Array.from({ length: 6 }, () => new Mean());
    return { square, product, error, twinError, presence, snr };
  }
}
