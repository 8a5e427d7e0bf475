/** The page's loudspeaker. It emits "change". */
import { Mixer } from "./mixer.js";
import { Recorder } from "./recorder.js";

export class Player extends EventTarget {
  /** 0 is kalrx and 1 is conventional. */
  side = 0;
  /** @type {Recorder | undefined} */
  recorder;
  /** @type {AudioContext | undefined} */
  #context;
  /** @type {GainNode | undefined} */
  #amplifier;
  #volume = 1;
  /** @type {(order: import("./mixer.js").Order) => void} */
  #order = () => {};
  /** @type {Promise<void> | undefined} */
  #built;
  /** @type {Record<number, number>} */
  #waits = {};

  get playing() {
    return this.#context?.state === "running";
  }

  /** Browsers allow this only after a click or a key. */
  async start() {
    this.#context ??= new AudioContext({ latencyHint: "interactive" });
    this.#built ??= this.#build(this.#context);
    await Promise.all([this.#context.resume(), this.#built]);
    this.#changed();
  }

  async stop() {
    if (this.recorder) this.#order({ recording: 0 });
    await this.#context?.suspend();
  }

  /** @param {number} channel @param {import("./pairing.js").Pair} pair */
  play(channel, pair) {
    if (this.playing) this.#order({ channel, pair });
  }

  /** @param {number} side */
  choose(side) {
    this.side = side;
    this.#order({ side });
    this.#changed();
  }

  /** @param {number} level From 0 to 1. */
  setVolume(level) {
    this.#volume = level ** 2;
    this.#amplifier?.gain.setTargetAtTime(this.#volume, this.#amplifier.context.currentTime, 0.01);
  }

  /** Start a recording, or end and save it. @param {string} name @param {number} channels */
  async record(name, channels) {
    if (this.recorder) return this.#order({ recording: 0 });
    await this.start();
    this.recorder = new Recorder(name, this.#context?.sampleRate ?? 0, channels);
    this.#order({ recording: channels });
    this.#changed();
  }

  /** Seconds from a sample's reaching the page to its leaving the speaker. @param {number} channel */
  latency(channel) {
    return this.#waits[channel] + (this.#context?.baseLatency ?? 0) + (this.#context?.outputLatency ?? 0);
  }

  /** @param {AudioContext} context */
  async #build(context) {
    context.onstatechange = () => this.#changed();
    this.#amplifier = new GainNode(context, { gain: this.#volume });
    const node = context.audioWorklet ? await this.#inWorklet(context) : this.#onPage(context);
    node.connect(this.#amplifier).connect(context.destination);
    this.#order({ side: this.side });
  }

  /** @param {AudioContext} context */
  async #inWorklet(context) {
    await context.audioWorklet.addModule(new URL("worklet.js", import.meta.url)).catch((error) => {
      this.#built = undefined;
      throw error;
    });
    const node = new AudioWorkletNode(context, "kalrx", { numberOfInputs: 0, outputChannelCount: [2] });
    node.port.onmessage = ({ data }) => this.#hear(data);
    this.#order = (order) => node.port.postMessage(order);
    return node;
  }

  /** Browsers withhold worklets from plain HTTP away from localhost. @param {AudioContext} context */
  #onPage(context) {
    const mixer = new Mixer(context.sampleRate, (report) => this.#hear(report));
    const node = context.createScriptProcessor(1024, 0, 2);
    node.onaudioprocess = ({ outputBuffer }) =>
      mixer.render([0, 1].map((ear) => outputBuffer.getChannelData(ear)));
    this.#order = (order) => mixer.obey(order);
    return node;
  }

  /** @param {import("./mixer.js").Report} report */
  #hear({ waits, recorded, last }) {
    this.#waits = waits ?? this.#waits;
    if (!recorded || !this.recorder) return;
    this.recorder.add(recorded);
    if (last || this.recorder.full) this.recorder.save();
    if (last) this.recorder = undefined;
    this.#changed();
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }
}
