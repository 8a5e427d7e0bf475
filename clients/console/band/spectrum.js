/** The live spectrum of the part of the band in view, with its scale and its waterfall. */
import { colours, Surface } from "../canvas.js";
import { on, unpackRow } from "../state/thin.js";
import { digits, roundStep, unitFor } from "../units.js";
import { Waterfall } from "./waterfall.js";

/** @typedef {import("../state/tuning.js").Span} Span */

/** Rows a second, by their bins: each costs about 35 kbit/s. @type {Record<number, number>} */
const FPS = { 512: 20, 1024: 12 };
/** dB over the noise that would reach white, if the colours of weak signals went on at their pace. */
const CONTRAST = 40;
/** A view is asked for once it has stopped moving for this long. */
const SETTLE_MS = 150;
const RETRY_MS = 1500;

export class Spectrum {
  /** @type {import("../../kalrx.js").Feed | undefined} */
  feed;
  #session;
  #plot = new Surface("spectrum", () => this.update());
  #axis = new Surface("axis", () => this.update());
  #waterfall = new Waterfall();
  /** @type {(Span & {power: Float32Array}) | undefined} */
  #trace;
  /** The noise's level and the strongest line's, in dB. */
  #floor = 0;
  #top = 0;
  #stream = "";
  #asked = "";
  #timer = 0;
  #due = false;
  #digest = 0;

  /** @param {import("../state/session.js").Session} session @param {{draw(waterfall: Waterfall): void}} overlay */
  constructor(session, overlay) {
    this.overlay = overlay;
    this.#session = session;
  }

  update() {
    const { name, centre, view, found } = this.#session;
    if (this.#stream !== `${centre} ${name}`) {
      [this.#stream, this.#trace] = [`${centre} ${name}`, undefined];
      this.feed?.close();
      this.#waterfall.clear();
    }
    const wanted =
      found && !document.hidden ? { ...view, bins: this.#bins, fps: FPS[this.#bins], thin: true } : undefined;
    const key = JSON.stringify([name, wanted]);
    if (key !== this.#asked || (!this.#timer && this.feed?.state === "closed")) {
      const pause = key === this.#asked && this.feed?.error ? RETRY_MS : SETTLE_MS;
      this.#asked = key;
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#subscribe(name, wanted), pause);
    }
    this.#repaint();
  }

  /** Few sizes, since viewers of the same view share the server's work. */
  get #bins() {
    return this.#plot.width > 600 ? 1024 : 512;
  }

  /** @param {string} name @param {import("../../kalrx.js").SpectrumView} [view] */
  #subscribe(name, view) {
    this.#timer = 0;
    this.feed?.close();
    const session = this.#session;
    const feed = view && session.client.spectrum(name, view);
    this.feed = feed;
    if (!feed) return;
    let rows = Promise.resolve();
    on(feed, "packet", (message) => {
      rows = Promise.all([unpackRow(message), rows]).then(([row]) => {
        if (feed.state === "open") this.#add(row.power, row);
      });
    });
    on(feed, "changed", ({ digest }) => {
      if (digest !== this.#digest) session.refresh();
      this.#digest = digest;
    });
    on(feed, "state", () => {
      session.informed = feed.state === "open";
      if (feed.error || feed.state === "reconnecting") queueMicrotask(() => session.changed());
    });
  }

  /** @param {Float32Array} power @param {Span} edges */
  #add(power, { low, high }) {
    const sorted = power.toSorted();
    const [floor, top] = [sorted[Math.floor(power.length * 0.2)], sorted[power.length - 1]];
    if (this.#trace?.low === low && this.#trace.high === high && this.#trace.power.length === power.length) {
      const smooth = this.#trace.power;
      for (let k = 0; k < power.length; k++) smooth[k] += (power[k] - smooth[k]) * 0.25;
      this.#floor += (floor - this.#floor) * 0.05;
      this.#top += (top - this.#top) * (top > this.#top ? 0.5 : 0.01);
    } else [this.#trace, this.#floor, this.#top] = [{ low, high, power }, floor, top];
    // The strongest line stays short of white, and the scale bends so that weak ones still show.
    const [dark, range] = [this.#floor - 1, Math.max(Math.max(this.#top, top) - this.#floor + 4, 24)];
    const bend = Math.max(range / CONTRAST - 1, 0);
    const shades = Uint8ClampedArray.from(power, (level) => {
      const share = Math.max(level - dark, 0) / range;
      return (255 * share * (1 + bend)) / (1 + bend * share);
    });
    this.#waterfall.add({ low, high, shades, at: performance.now() });
    this.#repaint();
  }

  #repaint() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.#plot.clear();
      this.#axis.clear();
      this.#waterfall.paint(this.#session.view, this.#bins);
      this.overlay.draw(this.#waterfall);
      if (!this.#session.stream.sample_rate) return;
      this.#drawScale();
      this.#drawTrace();
    });
  }

  /** @param {number} offset */
  #x(offset) {
    const { low, high } = this.#session.view;
    return ((offset - low) / (high - low)) * this.#plot.width;
  }

  #drawScale() {
    const { view, centre } = this.#session;
    const [plot, axis] = [this.#plot, this.#axis];
    const step = roundStep(((view.high - view.low) * 62) / Math.max(plot.width, 62));
    const [unit, scale] = unitFor(Math.abs(centre) + this.#session.stream.sample_rate / 2);
    const first = Math.ceil((centre + view.low) / step);
    for (let n = 0; n <= (view.high - view.low) / step; n++) {
      const x = Math.round(this.#x((first + n) * step - centre));
      plot.box("#131c29", x, 0, 1, plot.height);
      axis.box(colours.edge, x, 0, 1, 5);
      if (x > 24 && x < axis.width - 58)
        axis.label(digits((first + n) * step, scale, step), x, 19, "center", colours.text);
    }
    axis.label(unit, axis.width - 8, 19, "right");
  }

  #drawTrace() {
    if (!this.#trace) return;
    const { low, high, power } = this.#trace;
    const plot = this.#plot;
    const [bottom, range] = [this.#floor - 6, Math.max(this.#top - this.#floor, 20) + 8];
    const y = (/** @type {number} */ level) => plot.height - ((level - bottom) / range) * (plot.height - 32);
    const points = Array.from(power, (level, k) => [
      this.#x(low + ((high - low) * (k + 0.5)) / power.length),
      y(level),
    ]);
    const step = roundStep((range * 30) / Math.max(plot.height - 32, 30));
    for (
      let level = Math.ceil((bottom + 9) / step) * step;
      y(level) > 46 && plot.height > 46;
      level += step
    ) {
      plot.box("#131c29", 0, Math.round(y(level)), plot.width, 1);
      plot.label(`${level} dB`.replace("-", "−"), 6, y(level) - 3);
    }
    plot.area([[this.#x(low), plot.height], ...points, [this.#x(high), plot.height]], "#2b7fc040");
    plot.line(points, "#9fd3ff");
  }
}
