/** What the page knows of the server, and what it has tuned there. It emits "change". */
import { KalrxError } from "../../kalrx.js";
import { clamp } from "../units.js";
import { Channel } from "./channel.js";
import { onTheDial, spelledOut, wholeBand } from "./tuning.js";

/**
 * @typedef {import("./tuning.js").Json} Json
 * @typedef {import("./tuning.js").Span} Span
 * @typedef {import("./link.js").Link} Link
 * @typedef {object} Hooks
 * @property {(channel: number, pair: import("../audio/pairing.js").Pair) => void} sound
 * @property {(message: string) => void} refused
 */

export const MAX_RECEIVERS = 4;
const DEEPEST_ZOOM = 512;

export class Session extends EventTarget {
  /** @type {"loading" | "online" | "offline" | "locked"} */
  connection = "loading";
  /** Why it is offline or locked. */
  problem = "";
  role = "none";
  squelch = false;
  agc = "medium";
  /** @type {Json} */
  presets = {};
  /** @type {{name: string, config: Json}[]} */
  streams = [];
  /** The chosen stream's name, config, status and shared receivers. */
  name = "";
  /** @type {Json} */
  stream = {};
  /** @type {Json} */
  status = {};
  /** @type {{name: string, config: Json}[]} */
  shared = [];
  /** @type {Channel[]} */
  channels = [];
  /** @type {Channel | undefined} */
  current;
  /** @type {Span} */
  view = { low: 0, high: 1 };
  /** Waits until its stream is known. @type {Link | undefined} */
  #wanted;
  #turn = 0;
  #timer = 0;

  /** @param {import("../../kalrx.js").Client} client @param {Hooks} hooks */
  constructor(client, hooks) {
    super();
    this.client = client;
    this.hooks = hooks;
  }

  /** Whether the server has the chosen stream. */
  get found() {
    return this.streams.some(({ name }) => name === this.name);
  }

  /** The radio frequency from which offsets count. @returns {number} */
  get centre() {
    return this.stream.frequency ?? 0;
  }

  /** Places worth a click. @returns {{name: string, config: Json, shared: boolean}[]} */
  get marks() {
    const stations = Object.entries(this.status.stations ?? {}).map(([name, config]) => ({ name, config }));
    return [...this.shared, ...stations].map(({ name, config }, index) => ({
      name,
      config: spelledOut(config, this.stream, this.presets),
      shared: index < this.shared.length,
    }));
  }

  /** @returns {Link} */
  get link() {
    if (this.#wanted) return this.#wanted;
    const zoomed = this.view.high - this.view.low < wholeBand(this.stream).high - wholeBand(this.stream).low;
    const receivers = this.channels.map(({ shared, config }) =>
      shared ? { shared } : onTheDial(config, this.stream),
    );
    return { stream: this.name, view: zoomed ? this.view : undefined, receivers };
  }

  changed() {
    this.dispatchEvent(new Event("change"));
  }

  /** Without a stream, the server's first. @param {Link} link */
  open(link) {
    for (const channel of this.channels.splice(0)) channel.close();
    Object.assign(this, { name: link.stream ?? "", stream: {}, status: {}, shared: [], current: undefined });
    this.#wanted = link;
    return this.refresh();
  }

  /** Ask the server how things stand, now and from time to time. */
  async refresh() {
    const turn = ++this.#turn;
    clearTimeout(this.#timer);
    try {
      const facts = await this.#ask();
      if (turn !== this.#turn) return;
      this.#learn(facts);
    } catch (error) {
      if (turn !== this.#turn) return;
      const { status, message } = /** @type {KalrxError} */ (error);
      if (status !== 404) this.connection = status === 401 ? "locked" : "offline";
      if (status === 401) this.role = "none";
      this.problem = message;
    }
    this.#timer = setTimeout(() => this.refresh(), this.#wanted && this.found ? 200 : 1500);
    this.changed();
  }

  /** @param {Json} wanted A config, or `{shared: name}`. @param {Channel} [replaced] */
  add(wanted, replaced) {
    if (!replaced && this.channels.length >= MAX_RECEIVERS) return;
    replaced?.close();
    this.current = new Channel(this, wanted);
    this.channels[replaced ? this.channels.indexOf(replaced) : this.channels.length] = this.current;
    this.changed();
  }

  /** @param {Channel} channel */
  remove(channel) {
    channel.close();
    this.channels = this.channels.filter((each) => each !== channel);
    if (this.current === channel) this.current = this.channels.at(-1);
    this.changed();
  }

  /** Going to a mark never retunes a shared receiver. @param {Session["marks"][number]} mark */
  visit({ name, config, shared }) {
    if (shared) this.add({ ...config, shared: name }, this.current);
    else if (this.current?.shared) this.add(config, this.current);
    else this.current?.tune(config);
  }

  /** @param {number} offset */
  tuneTo(offset) {
    const { low, high } = wholeBand(this.stream);
    const carrier = Number(clamp(offset, low, high).toFixed(3));
    this.current?.tune({ ...this.current.config, carrier });
    const span = this.view.high - this.view.low;
    if (carrier < this.view.low || carrier > this.view.high) this.look(carrier - span / 2, span);
  }

  /** @param {number} from @param {number} span */
  look(from, span) {
    const whole = wholeBand(this.stream);
    const width = Math.min(span, whole.high - whole.low);
    const low = clamp(from, whole.low, whole.high - width);
    this.view = { low, high: low + width };
    this.changed();
  }

  /** @param {number} factor @param {number} [about] The offset that stays where it is. */
  zoom(factor, about = this.current?.config.carrier ?? 0) {
    const { low, high } = this.view;
    const span = Math.max((high - low) / factor, this.stream.sample_rate / DEEPEST_ZOOM);
    this.look(about - span * clamp((about - low) / (high - low), 0, 1), span);
  }

  async #ask() {
    const { client } = this;
    const role = await client.role();
    if (role === "none") throw new KalrxError("This server needs a token.", 401);
    if (!Object.keys(this.presets).length) this.presets = await (await fetch("/console/presets.json")).json();
    const streams = await client.streams();
    const name = this.name || (streams[0]?.name ?? "");
    const stream = streams.find((each) => each.name === name)?.config;
    if (!stream) return { role, streams, name, status: {}, shared: [] };
    const [status, shared] = await Promise.all([client.streamStatus(name), client.receivers(name)]);
    return { role, streams, name, stream, status, shared };
  }

  /** @param {Json} facts */
  #learn(facts) {
    const before = JSON.stringify(wholeBand(this.stream));
    const centre = this.centre;
    Object.assign(this, facts, { connection: "online" });
    if (!facts.stream) return;
    if (before !== JSON.stringify(wholeBand(this.stream))) this.look(-Infinity, Infinity);
    if (centre !== this.centre) for (const channel of this.channels) channel.recentre();
    for (const channel of this.channels) channel.revive();
    // The simulator lists its stations once it has started.
    const starting = this.stream.source?.kind === "simulator" && !this.status.stations && !this.status.error;
    if (!this.#wanted || starting) return;
    const { view, receivers } = this.#wanted;
    this.#wanted = undefined;
    if (view) this.look(view.low, view.high - view.low);
    const station = this.marks[0]?.config ?? { mode: wholeBand(this.stream).low ? "am" : "baseband" };
    for (const each of receivers.length ? receivers : [station]) this.add(each);
  }
}
