/** The lag slider and the gain that it buys: a design's curve for a stated model, or the receiver's own forecast. */
import { colours, Surface } from "../canvas.js";
import { badge, input, say } from "../dom.js";
import { signed } from "../units.js";
import { fresh } from "./insight.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {import("../state/tuning.js").Json} Json
 */

/** Seconds. A learned model's frames grow no longer than this. */
const LONGEST_BLIND_LAG = 0.04;
const STEPS = 20;
const slider = input("lag");
const plot = new Surface("gains");
/** @type {{key?: string, report?: Json}} */
let design = {};
let longest = LONGEST_BLIND_LAG;

/** @param {Session} session */
export function wireLag(session) {
  slider.oninput = () => {
    const lag = Number(((slider.valueAsNumber / STEPS) * longest).toPrecision(4));
    session.current?.tune({ ...session.current.config, lag });
  };
}

/** Asked for once for each model. One that is only partly stated has none. @param {Session} session */
function designed({ client, current, stream }) {
  const { lag, carrier, ...model } = current?.config ?? {};
  const key = model.message ? JSON.stringify([model, stream]) : undefined;
  if (key !== design.key) {
    const asked = { key };
    design = asked;
    if (key)
      client.design({ ...model, carrier, sample_rate: stream.sample_rate, format: stream.format }).then(
        (report) => Object.assign(asked, { report }),
        () => {},
      );
  }
  return design.report;
}

/** @param {number} seconds */
const milliseconds = (seconds) => `${Number((1000 * seconds).toPrecision(3))} ms`;

/** Between the points of a curve, and level beyond them. @param {number[][]} curve @param {number} x */
function along(curve, x) {
  const next = curve.findIndex(([at]) => at >= x);
  if (next <= 0) return curve.at(next)?.[1] ?? 0;
  const [[x0, y0], [x1, y1]] = [curve[next - 1], curve[next]];
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

/** @param {Session} session */
export function drawLag(session) {
  const { current } = session;
  const [report, evidence] = [designed(session), fresh(current)];
  /** @type {number[][]} */
  const curve = report
    ? report.error_against_lag.map((/** @type {number[]} */ [at, error]) => [
        at,
        10 * Math.log10(report.zero_lag_error / error),
      ])
    : [...evidence.gains].map(([at, gain]) => [at ?? LONGEST_BLIND_LAG, gain]).sort(([a], [b]) => a - b);
  longest = report ? curve[curve.length - 1][0] : LONGEST_BLIND_LAG;
  const lag = current?.config.lag ?? report?.lag ?? longest;
  const text = current?.config.lag === undefined ? "auto" : milliseconds(lag);
  const gain = report ? (lag < 0 ? null : along(curve, lag)) : evidence.gain;

  Object.assign(slider, { disabled: !current, value: (STEPS * lag) / longest, ariaValueText: text });
  say("lag-text", current ? text : "");
  badge("gain", gain === null ? "" : `${signed(gain)} dB`, (gain ?? 0) < 0 ? "warn" : "good");
  const meaning = report
    ? "over no lag, if the stated model is true"
    : "over conventional. Slide to trace it";
  say("gain-text", current ? `Predicted gain ${meaning}.` : "");

  const gains = curve.map(([, each]) => each);
  const [least, most] = [Math.min(0, ...gains), Math.max(report ? 0.1 : 10, ...gains)];
  const place = (/** @type {number[]} */ [at, each]) => [
    8 + Math.min(at / longest, 1) * (plot.width - 16),
    plot.height - 8 - ((each - least) / (most - least)) * (plot.height - 18),
  ];
  plot.clear();
  if (!curve.length) return;
  for (const level of [0, most]) plot.box(colours.line, 0, Math.round(place([0, level])[1]), plot.width, 1);
  plot.label(`${signed(most)} dB`, 5, place([0, most])[1] + 13);
  plot.label(milliseconds(longest), plot.width - 5, place([0, 0])[1] - 4, "right");
  plot.line(curve.map(place), colours.ours, 1.5);
  if (!report) for (const point of curve) plot.dot(place(point), colours.ours, 2);
  if (gain !== null) plot.dot(place([lag, gain]), colours.text, 4);
}
