/** Drawing in CSS pixels, in the page's colours. */
import { byId } from "./dom.js";

const style = getComputedStyle(document.documentElement);
export const colours = Object.fromEntries(
  ["ours", "theirs", "bad", "quiet", "line", "edge", "text"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`).trim(),
  ]),
);

export class Surface {
  width = 0;
  height = 0;

  /** @param {string} id @param {() => void} [resized] */
  constructor(id, resized) {
    this.canvas = byId(id, HTMLCanvasElement);
    this.pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    new ResizeObserver(([{ contentRect }]) => {
      const density = Math.min(devicePixelRatio, 2);
      [this.width, this.height] = [contentRect.width, contentRect.height];
      this.canvas.width = Math.max(Math.round(this.width * density), 1);
      this.canvas.height = Math.max(Math.round(this.height * density), 1);
      this.pen.scale(density, density);
      this.pen.font = "11px system-ui, sans-serif";
      this.pen.lineJoin = "bevel";
      resized?.();
    }).observe(this.canvas);
  }

  clear() {
    this.pen.clearRect(0, 0, this.width, this.height);
  }

  /** @param {string} colour @param {number} x @param {number} y @param {number} width @param {number} height */
  box(colour, x, y, width, height) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  /** A point that is not a number breaks the line. @param {number[][]} points @param {string} colour */
  line(points, colour, thickness = 1) {
    this.#trace(points);
    this.pen.strokeStyle = colour;
    this.pen.lineWidth = thickness;
    this.pen.stroke();
  }

  /** @param {number[][]} points @param {string} colour */
  area(points, colour) {
    this.#trace(points);
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  /** @param {number[]} point @param {string} colour @param {number} radius */
  dot([x, y], colour, radius) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    this.pen.fillStyle = colour;
    this.pen.fill();
  }

  /** @param {string} text @param {number} x @param {number} y @param {CanvasTextAlign} align */
  label(text, x, y, align = "left", colour = colours.quiet) {
    this.pen.fillStyle = colour;
    this.pen.textAlign = align;
    this.pen.fillText(text, x, y);
  }

  /** @param {number[][]} points */
  #trace(points) {
    this.pen.beginPath();
    let broken = true;
    for (const [x, y] of points) {
      if (!Number.isNaN(y)) this.pen[broken ? "moveTo" : "lineTo"](x, y);
      broken = Number.isNaN(y);
    }
  }
}
