/** What is heard, as 16-bit WAV files. */
import { download } from "../dom.js";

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
  #channels;
  #began = new Date();

  /** @param {string} name @param {number} rate @param {number} channels */
  constructor(name, rate, channels) {
    this.#channels = channels;
    this.#name = name;
    this.#rate = rate;
  }

  get full() {
    return this.#bytes >= 2 * FILE_SECONDS * this.#rate * this.#channels;
  }

  /** @param {Int16Array<ArrayBuffer>} samples */
  add(samples) {
    this.#parts.push(new Blob([samples]));
    this.#bytes += samples.byteLength;
    this.seconds += samples.length / this.#rate / this.#channels;
  }

  save() {
    const [bytes, rate, channels] = [this.#bytes, this.#rate, this.#channels];
    const format = [
      Uint32Array.of(16),
      Uint16Array.of(1, channels),
      Uint32Array.of(rate, 2 * channels * rate),
      Uint16Array.of(2 * channels, 16),
    ];
    const header = ["RIFF", Uint32Array.of(36 + bytes), "WAVEfmt ", ...format, "data", Uint32Array.of(bytes)];
    const name = `kalrx_${this.#began.toISOString().replace(/[-:]|\.\d+/g, "")}_${this.#name}.wav`;
    download(name, new Blob([...header, ...this.#parts], { type: "audio/wav" }));
    [this.#parts, this.#bytes, this.#began] = [[], 0, new Date()];
  }
}
