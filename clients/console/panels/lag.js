/** The lag slider and the gain that it buys: by design for a stated model, or else as receivers forecast it. */
import { colours, Surface } from "../canvas.js";
import { badge, input, say } from "../dom.js";
import { LAGS, sweep } from "../state/sweep.js";
import { signed } from "../units.js";
import { fresh } from "./insight.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {object} Forecast For one tuning, at any lag.
 * @property {string} key
 * @property {number[][]} curve Lags and their gains in dB.
 * @property {number} [designedLag] Only for a model that is wholly stated.
 * @property {boolean} [sweeping]
 */

const STEPS = 20;
const slider = input("lag");
const plot = new Surface("gains");
/** @type {Forecast} */
let forecast = { key: "", curve: [] };

/** @param {Forecast} forecast */
const longest = ({ curve }) => curve.at(-1)?.[0] ?? LAGS[LAGS.length - 1];

/** @param {Session} session */
function forecastFor({ client, current, stream, name }) {
  const { lag, carrier, ...model } = current?.config ?? {};
  const key = JSON.stringify([name, stream, model, !model.message && carrier]);
  if (key === forecast.key) return forecast;
  /** @type {Forecast} */
  const next = { key, curve: [] };
  if (model.message)
    client.design({ ...model, carrier, sample_rate: stream.sample_rate, format: stream.format }).then(
      (report) => {
        const errors = /** @type {number[][]} */ (report.error_against_lag);
        next.curve = errors.map(([at, error]) => [at, 10 * Math.log10(report.zero_lag_error / error)]);
        next.designedLag = report.lag;
      },
      () => {}, // A model that is partly learned has no design.
    );
  forecast = next;
  return next;
}

/** @param {Session} session */
export function wireLag(session) {
  slider.oninput = async () => {
    const [{ current }, known] = [session, forecastFor(session)];
    if (!current) return;
    const lag = Number(((slider.valueAsNumber / STEPS) * longest(known)).toPrecision(4));
    current.tune({ ...current.config, lag });
    // A sweep takes several of the server's private receivers, so it waits until someone is curious.
    if (known.curve.length || known.sweeping || current.config.message || !current.evidence.status.signal)
      return;
    known.sweeping = true;
    known.curve = await sweep(session, current.config, current.evidence.rate);
    known.sweeping = false;
  };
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
  const known = forecastFor(session);
  const { curve, designedLag, sweeping } = known;
  const [designed, reach] = [designedLag !== undefined, longest(known)];
  const lag = current?.config.lag ?? designedLag ?? reach;
  const text = current?.config.lag === undefined ? "auto" : milliseconds(lag);
  const onCurve = curve.length && lag >= 0 ? along(curve, lag) : null;
  const gain = designed ? onCurve : fresh(current).gain;

  Object.assign(slider, { disabled: !current, value: (STEPS * lag) / reach, ariaValueText: text });
  say("lag-text", current ? text : "");
  badge("gain", gain === null ? "" : `${signed(gain)} dB`, (gain ?? 0) < 0 ? "warn" : "good");
  const next = curve.length ? "" : sweeping ? "Sweeping…" : "Slide to plot it.";
  const meaning = designed ? "no lag, if the stated model is true." : `conventional. ${next}`;
  say("gain-text", current ? `Predicted gain over ${meaning}` : "");
  drawCurve(curve, reach, [lag, onCurve ?? gain ?? Number.NaN]);
}

/** @param {number[][]} curve @param {number} reach @param {number[]} here */
function drawCurve(curve, reach, here) {
  plot.clear();
  if (Number.isNaN(here[1])) return;
  const gains = curve.length ? curve.map(([, gain]) => gain) : [here[1], 10];
  const [least, most] = [Math.min(0, ...gains), Math.max(0.1, ...gains)];
  const place = (/** @type {number[]} */ [at, gain]) => [
    8 + Math.min(at / reach, 1) * (plot.width - 16),
    plot.height - 8 - ((gain - least) / (most - least)) * (plot.height - 18),
  ];
  for (const level of [0, most]) plot.box(colours.line, 0, Math.round(place([0, level])[1]), plot.width, 1);
  plot.line(curve.map(place), colours.ours, 1.5);
  plot.label(`${signed(most)} dB`, 5, place([0, most])[1] + 13);
  plot.label(milliseconds(reach), plot.width - 5, place([0, 0])[1] - 4, "right");
  plot.dot(place(here), colours.text, 4);
}
