/** A receiver's config as a place on the dial. Offsets are in Hz from the stream's centre. */
import { clamp } from "../units.js";

/**
 * @typedef {Record<string, any>} Json
 * @typedef {{low: number, high: number}} Span
 */

export const MODES = ["am", "usb", "lsb", "dsb", "fm", "pm", "baseband"];
const NARROWEST = 50;
const PASSBAND_KEYS =
  "mode preset carrier frequency capture phase amplitude index deviation bandwidth low_cut deemphasis pitch sideband stereo";

/** @param {Json} stream @returns {Span} */
export const wholeBand = ({ sample_rate, format }) => ({
  low: format?.startsWith("r") ? 0 : -sample_rate / 2,
  high: sample_rate / 2,
});

/** @param {Json} config */
const side = ({ mode }) => (mode === "usb" ? 1 : mode === "lsb" ? -1 : 0);

/** As stated, or else as the engine chooses it. @param {Json} config @param {Json} stream @returns {number} */
export function bandwidth(config, stream) {
  const usual = config.mode === "am" ? 4500 : side(config) ? 2800 : 3000;
  const room = (config.mode === "baseband" ? 0.45 : 0.375) * stream.sample_rate;
  return config.bandwidth ?? Math.min(3 * config.message?.corner || usual, room);
}

/** What a band's `mode` stands for: a mode, or a preset's name. @param {string} name @returns {Json} */
export const configFor = (name) =>
  MODES.includes(name) ? { mode: name } : { preset: name, stereo: name === "broadcast-fm" || undefined };

/** The nearest multiple of `step`, to the hertz. @param {number} frequency @param {number} step */
export const snapped = (frequency, step) =>
  Number((Math.round(frequency / step) * step).toFixed(step < 1 ? 3 : 0));

export const AIR_STEP = 25_000 / 3;

/** An 8.33 kHz channel's name is not its frequency: 118.010 is 118.008333 MHz. @param {number} named */
export function airChannel(named) {
  const place = [5000, 10_000, 15_000].indexOf(named % 25_000);
  return place < 0 ? named : Math.round(named - (named % 25_000) + place * AIR_STEP);
}

/** With its preset spelled out, and tuned by `carrier`. @param {Json} config @param {Json} stream @param {Json} presets */
export function spelledOut({ preset, frequency, ...keys }, stream, presets) {
  const carrier = frequency === undefined ? (keys.carrier ?? 0) : frequency - (stream.frequency ?? 0);
  const known = Object.hasOwn(presets, preset) ? presets[preset] : preset && { preset };
  return /** @type {Json} */ ({ ...known, ...keys, carrier });
}

/** Tuned by radio frequency, if the stream has one. @param {Json} config @param {Json} stream @returns {Json} */
export function onTheDial({ mode, carrier, ...keys }, stream) {
  const place =
    typeof stream.frequency === "number" ? { frequency: stream.frequency + carrier } : { carrier };
  return { mode, ...place, ...keys };
}

/** The same passband with no model, no notch and no blanker. @param {Json} config @param {number} rate */
export function conventional(config, rate) {
  const kept = Object.entries(config).filter(([key]) => PASSBAND_KEYS.split(" ").includes(key));
  const width = config.message?.corner ? { bandwidth: Math.min(3 * config.message.corner, 0.45 * rate) } : {};
  return { ...width, ...Object.fromEntries(kept), output_rate: rate, trust: 0, notch: false, blanker: false };
}

/** @param {Json} config @param {Json} stream @returns {Span} */
export function passband(config, stream) {
  const width = bandwidth(config, stream);
  if (config.mode === "baseband") return { low: config.low_cut ?? 0, high: width };
  if (side(config)) {
    const edges = [config.low_cut ?? 0, width].map(
      (tone) => config.carrier + side(config) * (tone - (config.pitch ?? 0)),
    );
    return { low: Math.min(...edges), high: Math.max(...edges) };
  }
  const deviation = config.deviation ?? width * (width >= 10_000 ? 5 : 5 / 6);
  const swing = config.mode === "fm" ? deviation : config.mode === "pm" ? width * (config.index ?? 1) : 0;
  return { low: config.carrier - width - swing, high: config.carrier + width + swing };
}

/** With one edge moved to `offset`. @param {Json} config @param {Json} stream @param {keyof Span} edge @param {number} offset */
export function withEdge(config, stream, edge, offset) {
  const width = bandwidth(config, stream);
  const moved = (offset - passband(config, stream)[edge]) * (edge === "high" ? 1 : -1);
  const tens = (/** @type {number} */ hertz) => Math.round(hertz / 10) * 10;
  const lowCut = config.low_cut ?? 0;
  if (edge === { usb: "low", baseband: "low", lsb: "high" }[String(config.mode)])
    return { ...config, low_cut: clamp(tens(lowCut - moved), 0, Math.max(width - NARROWEST, 0)) };
  const { low, high } = passband(config, stream);
  const scales = config.mode === "pm" || (config.mode === "fm" && !config.deviation);
  const wanted = width + (scales ? (moved * 2 * width) / (high - low) : moved);
  return { ...config, bandwidth: clamp(tens(wanted), lowCut + NARROWEST, 0.45 * stream.sample_rate) };
}
