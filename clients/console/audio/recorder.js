/** What is heard, as 16-bit WAV files. */

/** A longer recording carries on in another file, so that memory is bounded. */
const FILE_SECONDS = 1800;

export class Recorder {
  /** In all its files. */
  seconds = 0;
  /** @type {Blob[]} */
  #parts = [];
  #bytes = 0;
  #name;
  #rate;
  #began = new Date();

  /** @param {string} name @param {number} rate */
  constructor(name, rate) {
    this.#name = name;
    this.#rate = rate;
  }

  get full() {
    return this.#bytes >= 2 * FILE_SECONDS * this.#rate;
  }

  /** @param {Int16Array<ArrayBuffer>} samples */
  add(samples) {
    this.#parts.push(new Blob([samples]));
    this.#bytes += samples.byteLength;
    this.seconds += samples.length / this.#rate;
  }

  save() {
    const [bytes, rate] = [this.#bytes, this.#rate];
    const format = [
      Uint32Array.of(16),
      Uint16Array.of(1, 1),
      Uint32Array.of(rate, 2 * rate),
      Uint16Array.of(2, 16),
    ];
    const header = ["RIFF", Uint32Array.of(36 + bytes), "WAVEfmt ", ...format, "data", Uint32Array.of(bytes)];
    const href = URL.createObjectURL(new Blob([...header, ...this.#parts], { type: "audio/wav" }));
    const download = `kalrx_${this.#began.toISOString().replace(/[-:]|\.\d+/g, "")}_${this.#name}.wav`;
    Object.assign(document.createElement("a"), { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    [this.#parts, this.#bytes, this.#began] = [[], 0, new Date()];
  }
}
