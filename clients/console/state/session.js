/** What the page knows of the server, and what it has tuned there. It emits "change". */
import { KalrxError } from "../../kalrx.js";
import { configOf, frequencyOf } from "../files/chirp.js";
import { clamp, frequencyText } from "../units.js";
import { Bookmarks } from "./bookmarks.js";
import { Channel } from "./channel.js";
import { AIR_STEP, configFor, onTheDial, spelledOut, wholeBand } from "./tuning.js";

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
const MOST_LABELS = 40;
/** Between questions to the server: while a stream starts, as a rule, and while news comes unasked or is not needed. */
const POLL_MS = { eager: 200, usual: 1500, idle: 30_000 };

export class Session extends EventTarget {
  /** @type {"loading" | "online" | "offline" | "locked"} */
  connection = "loading";
  /** Why it is offline or locked. */
  problem = "";
  role = "none";
  squelch = false;
  agc = "medium";
  /** Hz between channels, or 0 to suit the zoom. */
  step = 0;
  /** Whether sound is wanted, the conventional receiver's too, and the panels' traces. */
  playing = false;
  comparing = false;
  inspecting = false;
  /** Whether the server is saying when things change. */
  informed = false;
  bookmarks = new Bookmarks();
  /** The standard tones and codes. @type {(number | string)[]} */
  signalling = [];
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
  /** How this page was tuned when it left each band. @type {Map<string, {config: Json, step: number}>} */
  #left = new Map();
  #turn = 0;
  #timer = 0;
  /** By `performance.now`; 0 while a question is open. */
  #answeredAt = 0;

  /** @param {import("../../kalrx.js").Client} client @param {Hooks} hooks */
  constructor(client, hooks) {
    super();
    this.client = client;
    this.hooks = hooks;
    this.bookmarks.addEventListener("change", () => this.changed());
    document.addEventListener("visibilitychange", () => (document.hidden ? this.changed() : this.refresh()));
  }

  /** Whether the server has the chosen stream. */
  get found() {
    return this.streams.some(({ name }) => name === this.name);
  }

  /** The radio frequency from which offsets count. @returns {number} */
  get centre() {
    return this.stream.frequency ?? 0;
  }

  get #radio() {
    return ["soapy", "rtl_tcp"].includes(this.stream.source?.kind);
  }

  /** Whether this visitor may retune the stream itself. */
  get movable() {
    return this.#radio && this.role === "control";
  }

  /** The preset that the chosen receiver is on, if any. Of two that fit, the one that says more. */
  get preset() {
    const config = this.current?.config ?? {};
    const size = (/** @type {string} */ name) => Object.keys(this.presets[name]).length;
    return Object.keys(this.presets)
      .sort((a, b) => size(b) - size(a))
      .find((name) => Object.entries(this.presets[name]).every(([key, value]) => config[key] === value));
  }

  /** Places worth a click. @returns {{name: string, config: Json, shared: boolean, saved?: boolean}[]} */
  get marks() {
    const { low, high } = this.view;
    const saved = this.bookmarks.rows
      .filter((row) => frequencyOf(row) >= this.centre + low && frequencyOf(row) <= this.centre + high)
      .filter((_, index, all) => index % Math.ceil(all.length / MOST_LABELS) === 0);
    return [
      ...this.shared.map(({ name, config }) => ({ name, config, shared: true })),
      ...saved.map((row) => ({
        name: row.Name || row.Mode,
        config: configOf(row),
        shared: false,
        saved: true,
      })),
      ...Object.entries(this.status.stations ?? {}).map(([name, config]) => ({
        name,
        config,
        shared: false,
      })),
    ].map((mark) => ({ ...mark, config: spelledOut(mark.config, this.stream, this.presets) }));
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
    for (const channel of this.channels) channel.subscribe();
    // A feed that breaks may be the only sign that something has changed.
    const settled = this.connection === "online" && this.channels.every(({ intact }) => intact);
    const idle = settled && (this.informed || document.hidden);
    const pace = this.#wanted && this.found ? POLL_MS.eager : idle ? POLL_MS.idle : POLL_MS.usual;
    clearTimeout(this.#timer);
    if (this.#answeredAt)
      this.#timer = setTimeout(() => this.refresh(), this.#answeredAt + pace - performance.now());
    this.dispatchEvent(new Event("change"));
  }

  /** Without a stream, the server's first. @param {Link} link */
  open(link) {
    for (const channel of this.channels.splice(0)) channel.close();
    Object.assign(this, {
      step: 0,
      name: link.stream ?? "",
      stream: {},
      status: {},
      shared: [],
      current: undefined,
    });
    this.#left.clear();
    this.#wanted = link;
    return this.refresh();
  }

  /** Ask the server how things stand, now and from time to time. */
  async refresh() {
    const turn = ++this.#turn;
    this.#answeredAt = 0;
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
    this.#answeredAt = performance.now();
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
    else if (this.current) {
      this.current.origin = undefined;
      this.current.tune(config);
    }
  }

  /** Change the stream for everyone. @param {Json} changes */
  async alter(changes) {
    const { name, current, step } = this;
    const { band } = this.stream;
    const config = current && !current.error && onTheDial(current.config, this.stream);
    const stream = await this.client.patchStream(name, changes);
    if (name !== this.name) return;
    if (config && stream.band !== band) this.#left.set(band, { config, step });
    this.#learn({ stream });
    // A slider sends many changes, and the server's news of them is enough.
    if (!changes.source) this.refresh();
    this.changed();
  }

  /** Back to where this page was in the band, or else to the band's own station. @param {string} name */
  async switchBand(name) {
    const moving = name !== this.stream.band;
    if (moving) await this.alter({ band: name });
    const left = moving ? this.#left.get(name) : undefined;
    const config = left
      ? spelledOut(left.config, this.stream, this.presets)
      : this.#station(this.current?.config);
    this.step = left?.step ?? this.step;
    this.visit({ name, config, shared: false });
  }

  /**
   * If `frequency` is outside the band, move the radio.
   * @param {Json} wanted Without a mode or a preset, it takes a new band's, or keeps the receiver's.
   */
  async go(wanted) {
    const { frequency } = wanted;
    let usual = this.current?.config;
    const { low, high } = wholeBand(this.stream);
    if (frequency < this.centre + low || frequency > this.centre + high) {
      const [from, to] = [low, high].map((edge) => frequencyText(this.centre + edge));
      const why = this.#radio ? " Moving the radio needs the control token." : "";
      if (!this.movable) throw new Error(`This stream covers ${from} to ${to}.${why}`);
      await this.alter(this.#moveFor(frequency));
      if (this.stream.band) usual = this.#station(usual);
    }
    const config = wanted.mode || wanted.preset ? wanted : { ...usual, frequency };
    const tuned = spelledOut(config, this.stream, this.presets);
    tuned.carrier = Number(tuned.carrier.toFixed(3));
    this.current?.tune(tuned);
    this.#reveal(tuned.carrier);
  }

  /** A band that holds the frequency, or else a centre beside it, since a radio is worst at its very centre. @param {number} frequency */
  #moveFor(frequency) {
    const { sample_rate, bands = {} } = this.stream;
    /** @type {number[][]} */
    const ranges = this.status.radio?.frequencies ?? [];
    const range = ranges.length
      ? ranges.find(([from, to]) => from <= frequency && frequency <= to)
      : [0, Infinity];
    if (!range || frequency <= 0) {
      const spans = ranges.map((each) => each.map(frequencyText).join(" to ")).join(", ");
      throw new Error(
        `This radio cannot tune to ${frequencyText(frequency)}.${spans && ` It covers ${spans}.`}`,
      );
    }
    const band = Object.keys(bands).find(
      (name) => Math.abs(bands[name].frequency - frequency) < 0.4 * (bands[name].sample_rate ?? sample_rate),
    );
    return band
      ? { band }
      : { frequency: clamp(Math.round(frequency + sample_rate / 5), range[0], range[1]) };
  }

  /** Where to start listening, with the band's step. @param {Json} [otherwise] */
  #station(otherwise) {
    const { mode, step, listen } = this.stream.bands?.[this.stream.band] ?? {};
    if (this.stream.band) this.step = Math.abs(step - AIR_STEP) < 5 ? AIR_STEP : (step ?? 0);
    const mark = this.marks.find(({ config }) => Math.abs(config.carrier) <= this.stream.sample_rate / 2);
    if (!mode && !listen && !otherwise && mark) return mark.config;
    const keys = mode
      ? configFor(mode)
      : (otherwise ?? { mode: wholeBand(this.stream).low ? "am" : "baseband" });
    const frequency = Math.abs(listen - this.centre) < this.stream.sample_rate / 2 ? listen : undefined;
    return spelledOut({ ...keys, carrier: 0, frequency }, this.stream, this.presets);
  }

  /** @param {number} offset */
  #reveal(offset) {
    const span = this.view.high - this.view.low;
    if (offset < this.view.low || offset > this.view.high) this.look(offset - span / 2, span);
  }

  /** @param {number} offset */
  tuneTo(offset) {
    const { low, high } = wholeBand(this.stream);
    const carrier = Number(clamp(offset, low, high).toFixed(3));
    this.current?.tune({ ...this.current.config, carrier });
    this.#reveal(carrier);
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
    if (!this.signalling.length) {
      const get = async (/** @type {string} */ name) => (await fetch(`/console/${name}.json`)).json();
      [this.presets, this.signalling] = await Promise.all([get("presets"), get("signalling")]);
    }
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
    const leapt = Math.abs(centre - this.centre) > this.stream.sample_rate / 2;
    if (leapt || before !== JSON.stringify(wholeBand(this.stream))) this.look(-Infinity, Infinity);
    if (centre !== this.centre) for (const channel of this.channels) channel.recentre();
    for (const channel of this.channels) channel.revive();
    // The simulator lists its stations once it has started.
    const starting = this.stream.source?.kind === "simulator" && !this.status.stations && !this.status.error;
    if (!this.#wanted || starting) return;
    const { view, receivers } = this.#wanted;
    this.#wanted = undefined;
    if (view) this.look(view.low, view.high - view.low);
    const station = this.#station();
    for (const each of receivers.length ? receivers : [station]) this.add(each);
  }
}
