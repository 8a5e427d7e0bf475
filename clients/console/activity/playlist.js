/** Plays clips one after another, in place of the live sound. It emits "change". */
import { input, notify } from "../dom.js";

/** @typedef {import("../state/tuning.js").Json} Json */

/** Of clips that may wait. On a band that is busier than one ear can follow, the oldest go. */
const WAITING_SECONDS = 180;
const PAUSE_SECONDS = 0.2;

export class Playlist extends EventTarget {
  following = false;
  /** @type {Json | undefined} */
  current;
  /** @type {Json[]} */
  waiting = [];
  skipped = 0;
  #player;
  #fetch;
  /** @type {GainNode | undefined} */
  #amplifier;
  /** @type {AudioBufferSourceNode | undefined} */
  #source;
  #turn = 0;
  /** Whether the live sound is to come back afterwards. */
  #interrupted = false;

  /** @param {import("../audio/player.js").Player} player @param {(entry: Json) => Promise<ArrayBuffer>} fetch */
  constructor(player, fetch) {
    super();
    this.#player = player;
    this.#fetch = fetch;
    input("volume").addEventListener("input", () => this.#setVolume());
    let wasPlaying = false;
    player.addEventListener("change", () => {
      if (player.playing && !wasPlaying) this.stop();
      wasPlaying = player.playing;
    });
  }

  /** At once, or stop it if it is playing. What waits goes on afterwards. @param {Json} entry */
  toggle(entry) {
    this.#takeOver();
    const wanted = entry.id === this.current?.id ? [] : [entry];
    this.waiting = [...wanted, ...this.waiting.filter(({ id }) => id !== entry.id)];
    this.next();
  }

  follow() {
    this.#takeOver();
    [this.following, this.skipped] = [true, 0];
    this.#changed();
  }

  /** A transmission has ended. @param {Json} entry */
  offer(entry) {
    if (!this.following) return;
    this.waiting.push(entry);
    for (; this.behind > WAITING_SECONDS && this.waiting.length > 1; this.skipped++) this.waiting.shift();
    if (this.current) this.#changed();
    else this.next();
  }

  /** Seconds that wait. */
  get behind() {
    return this.waiting.reduce((sum, { duration }) => sum + duration, 0);
  }

  stop() {
    [this.following, this.waiting] = [false, []];
    this.next();
  }

  async next() {
    const turn = ++this.#turn;
    this.#source?.stop();
    this.#source = undefined;
    this.current = this.waiting.shift();
    this.#changed();
    if (!this.current || !this.#amplifier) return this.#handBack();
    const { context } = this.#amplifier;
    try {
      const buffer = await context.decodeAudioData(await this.#fetch(this.current));
      if (turn !== this.#turn) return;
      this.#source = new AudioBufferSourceNode(context, { buffer });
      this.#source.connect(this.#amplifier);
      this.#source.onended = () => turn === this.#turn && this.next();
      this.#source.start(context.currentTime + (this.following ? PAUSE_SECONDS : 0));
    } catch (error) {
      if (turn !== this.#turn) return;
      notify(`That clip cannot be played: ${/** @type {Error} */ (error).message}`);
      this.next();
    }
  }

  /** Browsers allow sound only after a click or a key. A recording is left running. */
  #takeOver() {
    if (!this.#amplifier) {
      this.#amplifier = new GainNode(new AudioContext());
      this.#amplifier.connect(this.#amplifier.context.destination);
      this.#setVolume();
    }
    /** @type {AudioContext} */ (this.#amplifier.context).resume();
    if (!this.#player.playing || this.#player.recorder) return;
    this.#interrupted = true;
    this.#player.stop();
  }

  #handBack() {
    if (this.following) return;
    if (this.#interrupted && !this.#player.playing) this.#player.start();
    this.#interrupted = false;
  }

  #setVolume() {
    if (this.#amplifier) this.#amplifier.gain.value = input("volume").valueAsNumber ** 2;
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }
}
