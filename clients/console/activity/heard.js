/** What the chosen stream's monitor has heard, and what is on the air. It emits "change", and "heard" for news. */
import { on } from "../state/thin.js";

/**
 * @typedef {import("../state/tuning.js").Json} Json
 * @typedef {import("../state/session.js").Session} Session
 */

const PAGE = 100;
const MOST = 1000;
const RETRY_MS = 5000;

/** On the dial, or within the samples of a stream that has no centre. @param {Json} entry @returns {number} */
export const hertzOf = (entry) => entry.frequency ?? entry.carrier;

export class Heard extends EventTarget {
  stream = "";
  /** Newest first. @type {Json[]} */
  entries = [];
  /** Those that came while the page was open, oldest first. @type {Json[]} */
  fresh = [];
  /** @type {Json[]} */
  live = [];
  /** Whether the server may have earlier ones, and the page has room. */
  more = false;
  error = "";
  /** `performance.now` at the stream's second 0. */
  zero = Number.NaN;
  #session;
  /** @type {import("../../kalrx.js").Feed | undefined} */
  #feed;
  #room = PAGE;
  #retry = 0;

  /** @param {Session} session */
  constructor(session) {
    super();
    this.#session = session;
    session.addEventListener("change", () => {
      const stream = session.found && session.stream.monitor ? session.name : "";
      if (stream !== this.stream) this.#open(stream);
    });
  }

  async earlier() {
    this.#room = Math.min(this.entries.length + PAGE, MOST);
    await this.#load(this.entries.at(-1)?.id);
  }

  /** @param {string} stream */
  #open(stream) {
    const old = this.#feed;
    this.#feed = undefined;
    old?.close();
    clearTimeout(this.#retry);
    Object.assign(this, { stream, entries: [], fresh: [], live: [], more: false, zero: Number.NaN });
    this.#room = PAGE;
    this.#changed();
    if (!stream) return;
    const feed = this.#session.client.follow(stream);
    this.#feed = feed;
    on(feed, "activity", ({ last }) => {
      this.error = "";
      // A server that keeps nothing counts from 1 again after a restart.
      if (last < (this.entries[0]?.id ?? 0)) Object.assign(this, { entries: [], fresh: [] });
      if (!this.entries.length) this.#load(last + 1).catch((error) => this.#fail(error.message));
    });
    on(feed, "heard", (entry) => {
      this.fresh = [...this.fresh.slice(1 - MOST), entry];
      this.#merge([entry]);
      this.dispatchEvent(new CustomEvent("heard", { detail: entry }));
    });
    on(feed, "live", ({ now, transmissions }) => {
      this.live = transmissions;
      if (now !== null) this.#setClock(performance.now() - 1000 * now);
      this.#changed();
    });
    on(feed, "state", () => {
      if (feed !== this.#feed || feed.state === "open") return;
      this.live = [];
      this.#fail(feed.error?.message ?? "");
      if (feed.state === "closed") this.#retry = setTimeout(() => this.#open(stream), RETRY_MS);
    });
  }

  /** The quickest message tells the time best. @param {number} zero */
  #setClock(zero) {
    this.zero = Math.abs(zero - this.zero) < 1000 ? Math.min(zero, this.zero + 20) : zero;
  }

  /** @param {number} before */
  async #load(before) {
    const feed = this.#feed;
    const page = await this.#session.client.activity(this.stream, { before, limit: PAGE });
    if (feed !== this.#feed) return;
    this.more = page.length === PAGE;
    this.#merge(page);
  }

  /** @param {Json[]} entries */
  #merge(entries) {
    const all = new Map([...entries, ...this.entries].map((entry) => [entry.id, entry]));
    this.entries = [...all.values()].sort((a, b) => b.id - a.id).slice(0, this.#room);
    this.more = (this.more || all.size > this.#room) && this.entries.length < MOST;
    this.#changed();
  }

  /** @param {string} message */
  #fail(message) {
    this.error = message;
    this.#changed();
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }
}
