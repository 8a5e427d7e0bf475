/** One receiver as the page has it: kalrx, and beside it a conventional twin that follows its tuning. */

import { Tuner } from "../../kalrx.js";
import { Loudness } from "../audio/loudness.js";
import { Notch } from "../audio/notch.js";
import { Pairing } from "../audio/pairing.js";
import { Evidence } from "./evidence.js";
import { Latest } from "./latest.js";
import { on, unpack } from "./thin.js";
import { bandwidth, conventional, spelledOut } from "./tuning.js";

/**
 * @typedef {import("./tuning.js").Json} Json
 * @typedef {import("../../kalrx.js").Feed} Feed
 */

let count = 0;

const THIN = { thin: true };

/** @param {boolean} wanted @param {Parameters<Feed["want"]>[0]} parts */
const when = (wanted, ...parts) => (wanted ? parts : []);

/** @param {Feed} [feed] */
const lapsed = (feed) => feed?.state === "closed" && ![403, 422].includes(feed.error?.status ?? 0);

export class Channel {
  id = ++count;
  muted = false;
  notch = new Notch();
  evidence = new Evidence();
  /** The shared receiver of which this began as a copy. @type {string | undefined} */
  origin;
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
  #signal = false;
  #twinned = false;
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

  /** Whether neither feed is in need of `revive`. */
  get intact() {
    return [this.feed, this.twin].every((feed) => feed?.state !== "reconnecting" && !lapsed(feed));
  }

  get running() {
    return this.feed?.state === "open" && !this.error && this.#session.status.state === "live";
  }

  /** Why there is no conventional receiver to compare with. */
  get twinError() {
    return this.feed?.receiver.parked ? "" : (this.twin?.receiver.error ?? this.#twinRefusal);
  }

  /** A shared receiver is left as it is, and this becomes a private copy of it. @param {Json} config */
  tune(config) {
    this.config = config;
    if (this.feed?.state === "closed" || this.shared) {
      this.origin = this.shared ?? this.origin;
      this.shared = undefined;
      this.#open();
    } else this.#retune.want(config);
    this.#session.changed();
  }

  /** Ask the server for just what is heard or seen. */
  subscribe() {
    const { playing, comparing, inspecting, current } = this.#session;
    const [heard, seen] = [playing && !this.muted, inspecting && current === this && !document.hidden];
    this.#twinned = heard && comparing;
    this.feed?.want([...when(heard, "sound"), ...when(seen, "estimate", "innovation")]);
    this.twin?.want([...when(this.#twinned, "sound"), ...when(seen, "estimate")]);
  }

  /** Try again whatever the server has closed, unless for a bad config or at the operator's word. */
  revive() {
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
    const feed = this.shared ? client.listen(name, this.shared, THIN) : client.tune(name, this.config, THIN);
    this.feed = feed;
    on(feed, "state", () => {
      this.#refusal = feed.error?.message ?? "";
      this.#session.changed();
    });
    on(feed, "receiver", (notice) => this.#noticed(notice));
    on(feed, "status", (status) => {
      this.evidence.status = status;
    });
    unpack(feed, {
      sound: (run, signal) => {
        this.#signal = signal;
        this.#hear(0, run);
      },
      trace: (name, trace) => this.evidence.observe(name, trace),
      failed: this.#session.hooks.refused,
    });
  }

  /** @param {Json} config */
  async #send(config) {
    if (this.feed instanceof Tuner) await this.feed.put(config);
  }

  /** @param {Json} notice */
  #noticed(notice) {
    const { stream, presets } = this.#session;
    const [was, now] = [this.#accepted, spelledOut(notice.config, stream, presets)];
    const far = Math.abs(was?.carrier - now.carrier) > bandwidth(now, stream) / 2;
    if (was?.mode !== now.mode || far) this.#loudness.restart();
    this.evidence.retuned(now);
    this.evidence.rate = notice.output_rate;
    this.#accepted = now;
    const followed = this.shared || notice.config.frequency !== undefined;
    if (followed && !this.#retune.busy) this.config = now;
    this.#lead(notice);
    this.#session.changed();
  }

  /** @param {Json} notice */
  #lead({ config, output_rate, parked }) {
    if (!output_rate || parked) return;
    const plain = conventional(config, output_rate);
    if (this.twin && this.twin.state !== "closed") return void this.#follow.want(plain);
    const twin = this.#session.client.tune(this.#session.name, plain, THIN);
    this.twin = twin;
    on(twin, "state", () => {
      this.#twinRefusal = twin.error?.message ?? "";
      this.#session.changed();
    });
    on(twin, "status", (status) => {
      this.evidence.twinError = status.error_variance;
    });
    unpack(twin, {
      sound: (run) => this.#hear(1, run),
      trace: (_, trace) => this.evidence.observe("conventional", trace),
      failed: this.#session.hooks.refused,
    });
  }

  /** @param {0 | 1} side @param {import("../audio/pairing.js").Run} run */
  #hear(side, run) {
    const pair = this.#pairing.add(side, run, this.#twinned && this.twin?.state === "open");
    if (!pair) return;
    const status = { full_scale: this.evidence.status.full_scale, signal: this.#signal };
    const audible = !this.muted && (status.signal || !this.#session.squelch);
    this.notch.apply(pair);
    this.#session.hooks.sound(this.id, this.#loudness.level(pair, status, audible, this.#session.agc));
  }
}
