/** One receiver as the page has it: kalrx, and beside it a conventional twin that follows its tuning. */

import { Tuner } from "../../kalrx.js";
import { Loudness } from "../audio/loudness.js";
import { Pairing } from "../audio/pairing.js";
import { Evidence } from "./evidence.js";
import { Latest } from "./latest.js";
import { bandwidth, conventional, onTheDial, spelledOut } from "./tuning.js";

/**
 * @typedef {import("./tuning.js").Json} Json
 * @typedef {import("../../kalrx.js").Feed} Feed
 */

let count = 0;

/** @param {Feed} feed @param {string} type @param {(detail: any) => void} hear */
export function on(feed, type, hear) {
  feed.addEventListener(type, (event) => hear(/** @type {CustomEvent} */ (event).detail));
}

export class Channel {
  id = ++count;
  muted = false;
  evidence = new Evidence();
  /** @type {Feed | undefined} */
  feed;
  /** @type {Tuner | undefined} */
  twin;
  /** Why the server closed kalrx, and why there is no twin. Each stands until a retry succeeds. */
  #refusal = "";
  #twinRefusal = "";
  /** The config that the server last accepted. @type {Json | undefined} */
  #accepted;
  #session;
  #pairing = new Pairing();
  #loudness = new Loudness();
  #retune = new Latest(
    (config) => this.#send(config),
    (error) => {
      this.config = this.#accepted ?? this.config;
      this.#session.hooks.refused(error.message);
      this.#session.changed();
    },
  );
  #follow = new Latest(
    async (config) => {
      await this.twin?.put(config);
      this.#twinRefusal = "";
    },
    (error) => {
      this.#twinRefusal = error.message;
    },
  );

  /** @param {import("./session.js").Session} session @param {Json} wanted A config, or `{shared: name}`. */
  constructor(session, { shared, ...config }) {
    this.#session = session;
    /** The name of the server's receiver, unless this one is private. @type {string | undefined} */
    this.shared = shared;
    this.config = spelledOut({ mode: "am", ...config }, session.stream, session.presets);
    this.#open();
  }

  get error() {
    return this.feed?.receiver.error ?? this.#refusal;
  }

  /** Why there is no conventional receiver to compare with. */
  get twinError() {
    return this.twin?.receiver.error ?? this.#twinRefusal;
  }

  /** A visitor who may not retune a shared receiver gets a private copy of it. @param {Json} config */
  tune(config) {
    this.config = config;
    if (this.feed?.state === "closed" || (this.shared && this.#session.role !== "control")) {
      this.shared = undefined;
      this.#open();
    } else this.#retune.want(config);
    this.#session.changed();
  }

  /** Try again whatever the server has closed, unless for a bad config or at the operator's word. */
  revive() {
    /** @param {Feed} [feed] */
    const lapsed = (feed) => feed?.state === "closed" && ![403, 422].includes(feed.error?.status ?? 0);
    if (this.shared && !this.#session.shared.some(({ name }) => name === this.shared))
      this.shared = undefined;
    if (lapsed(this.feed)) this.#open();
    else if (lapsed(this.twin) && this.feed?.state === "open") this.#lead(this.feed.receiver);
    this.#retune.want();
    this.#follow.want();
  }

  /** The stream's centre has moved, and the server has kept the receiver on its frequency. */
  recentre() {
    const { stream, presets } = this.#session;
    const keys = this.feed?.receiver.config;
    if (keys) this.config = this.#accepted = spelledOut(keys, stream, presets);
  }

  close() {
    this.feed?.close();
    this.twin?.close();
  }

  #open() {
    const { client, name } = this.#session;
    this.close();
    this.twin = undefined;
    const feed = this.shared ? client.listen(name, this.shared) : client.tune(name, this.config);
    this.feed = feed;
    on(feed, "state", () => {
      this.#refusal = feed.error?.message ?? "";
      this.#session.changed();
    });
    on(feed, "receiver", (notice) => this.#noticed(notice));
    on(feed, "frame", (frame) => {
      this.evidence.observe(frame);
      this.#hear(0, frame);
    });
  }

  /** @param {Json} config */
  async #send(config) {
    const { client, name, stream } = this.#session;
    if (this.shared) await client.putReceiver(name, this.shared, onTheDial(config, stream));
    else if (this.feed instanceof Tuner) await this.feed.put(config);
  }

  /** @param {Json} notice */
  #noticed(notice) {
    const { stream, presets } = this.#session;
    const [was, now] = [this.#accepted, spelledOut(notice.config, stream, presets)];
    const far = Math.abs(was?.carrier - now.carrier) > bandwidth(now, stream) / 2;
    if (was?.mode !== now.mode || far) this.#loudness.restart();
    this.evidence.retuned(now);
    this.#accepted = now;
    const followed = this.shared || notice.config.frequency !== undefined;
    if (followed && !this.#retune.busy) this.config = now;
    this.#lead(notice);
    this.#session.changed();
  }

  /** @param {Json} notice */
  #lead({ config, output_rate }) {
    if (!output_rate) return;
    const plain = conventional(config, output_rate);
    if (this.twin && this.twin.state !== "closed") return void this.#follow.want(plain);
    const twin = this.#session.client.tune(this.#session.name, plain, { arrays: ["estimate"] });
    this.twin = twin;
    on(twin, "state", () => {
      this.#twinRefusal = twin.error?.message ?? "";
    });
    on(twin, "frame", (frame) => {
      this.evidence.observeTwin(frame);
      this.#hear(1, frame);
    });
  }

  /** @param {0 | 1} side @param {import("../../kalrx.js").Frame} frame */
  #hear(side, frame) {
    const pair = this.#pairing.add(side, frame, this.twin?.state === "open");
    if (!pair) return;
    this.evidence.trace(pair);
    const { status } = this.evidence;
    const audible = !this.muted && (status.signal || !this.#session.squelch);
    this.#session.hooks.sound(this.id, this.#loudness.level(pair, status, audible, this.#session.agc));
  }
}
