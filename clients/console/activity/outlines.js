/** Transmissions on the waterfall: a box around each, which is dashed while it is on the air. */
import { colours, Surface } from "../canvas.js";
import { hertzOf } from "./heard.js";

/** @typedef {import("../state/tuning.js").Json} Json */

const MARGIN = 3;

export class Outlines {
  #surface = new Surface("outlines");
  #blank = true;
  /** @type {import("../band/waterfall.js").Waterfall | undefined} */
  #waterfall;

  /**
   * @param {import("../state/session.js").Session} session @param {import("./heard.js").Heard} heard
   * @param {import("./playlist.js").Playlist} playlist
   */
  constructor(session, heard, playlist) {
    this.session = session;
    this.heard = heard;
    this.playlist = playlist;
    for (const part of [heard, playlist])
      part.addEventListener("change", () => this.#waterfall && this.draw(this.#waterfall));
  }

  /** @param {import("../band/waterfall.js").Waterfall} waterfall */
  draw(waterfall) {
    this.#waterfall = waterfall;
    const { fresh, live, zero } = this.heard;
    if (!this.#blank) this.#surface.clear();
    this.#blank = true;
    if (Number.isNaN(zero)) return;
    const y = (/** @type {number} */ seconds) =>
      this.#surface.height * waterfall.depth(zero + 1000 * seconds);
    for (const entry of fresh) this.#box(entry, y(entry.start + entry.duration), y(entry.start));
    for (const entry of live) this.#box(entry, -1, y(entry.start));
  }

  /** @param {Json} entry @param {number} top @param {number} bottom */
  #box(entry, top, bottom) {
    const { pen, width, height } = this.#surface;
    const { view, centre } = this.session;
    const side = entry.mode === "usb" ? 1 : entry.mode === "lsb" ? -1 : 0;
    const [left, right] = [-1, 1].map((edge) => {
      const offset = hertzOf(entry) - centre + ((side + edge) * entry.bandwidth) / 2;
      return Math.round((width * (offset - view.low)) / (view.high - view.low)) + edge * MARGIN + 0.5;
    });
    if (top >= bottom || right < 0 || left > width) return;
    this.#blank = false;
    const playing = entry.id !== undefined && entry.id === this.playlist.current?.id;
    const colour = playing ? colours.theirs : colours.text;
    pen.strokeStyle = colour;
    pen.lineWidth = playing ? 2 : 1;
    pen.setLineDash(entry.duration === undefined ? [4, 3] : []);
    pen.strokeRect(
      left,
      Math.round(top) - 0.5,
      right - left,
      Math.round(bottom - top) + (bottom < height ? 1 : 3),
    );
    const text = (entry.name ?? (entry.mode === "unknown" ? "?" : entry.mode.toUpperCase())).slice(0, 20);
    const fits = right + 4 + pen.measureText(text).width < width;
    this.#surface.label(
      text,
      fits ? right + 4 : left - 4,
      Math.max(top, 0) + 11,
      fits ? "left" : "right",
      colour,
    );
  }
}
