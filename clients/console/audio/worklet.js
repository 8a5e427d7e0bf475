/** The mixer on the audio thread. */
import { Mixer } from "./mixer.js";

const { AudioWorkletProcessor, registerProcessor, sampleRate } = /** @type {any} */ (globalThis);

class Output extends AudioWorkletProcessor {
  #mixer = new Mixer(sampleRate, (report) => this.port.postMessage(report));

  constructor() {
    super();
    this.port.onmessage = (/** @type {MessageEvent} */ { data }) => this.#mixer.obey(data);
  }

  /** @param {unknown} _inputs @param {Float32Array[][]} outputs */
  process(_inputs, outputs) {
    this.#mixer.render(outputs[0]);
    return true;
  }
}

registerProcessor("kalrx", Output);
