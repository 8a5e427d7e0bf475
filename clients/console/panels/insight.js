/** The estimate with its error band, the innovations and the carrier. */
import { colours, Surface } from "../canvas.js";
import { badge, byId, say } from "../dom.js";
import { Evidence, TRACK_POINTS } from "../state/evidence.js";
import { frequencyText, roundStep, signed } from "../units.js";

const NOTHING = new Evidence();
const [estimates, innovations, tracks] = ["estimate", "innovation", "track"].map((id) => new Surface(id));
let height = 0;

/** @param {Surface} plot @param {ArrayLike<number>} values @param {number} reach The value at the top. */
const points = (plot, values, reach, count = values.length) =>
  Array.from(values, (value, k) => [
    (plot.width * (k + count - values.length)) / (count - 1),
    (plot.height / 2) * (1 - value / reach),
  ]);

/** The channel's, unless it has stopped. @param {import("../state/channel.js").Channel} [channel] */
export const fresh = (channel) => (channel?.running ? channel.evidence : NOTHING);

/** The panels' traces are asked for only while they can be seen. @param {import("../state/session.js").Session} session */
export function wireInsight(session) {
  const [panels, toggle] = [byId("insight"), byId("show-insight")];
  new IntersectionObserver((entries) => {
    session.inspecting = Boolean(entries.at(-1)?.isIntersecting);
    session.changed();
  }).observe(panels);
  toggle.onclick = () => {
    panels.hidden = !panels.hidden;
    toggle.ariaExpanded = String(!panels.hidden);
  };
}

/** @param {import("../state/session.js").Session} session */
export function drawInsight({ current, centre }) {
  const evidence = fresh(current);
  for (const plot of [estimates, innovations, tracks]) plot.clear();
  if (!current || evidence === NOTHING) {
    for (const id of ["snr", "verdict", "lock", "reason", "carrier"]) say(id, "");
    return;
  }
  drawEstimate(evidence);
  drawInnovations(evidence);
  drawCarrier(evidence, current.config, centre);
}

/** @param {Evidence} evidence */
function drawEstimate({ estimate, conventional, errorVariance, rate, present, settled, snr }) {
  const [plot, shown] = [estimates, 80];
  const [ours, theirs] = [estimate.subarray(-shown), conventional.subarray(-shown)];
  const error = 2 * Math.sqrt(errorVariance);
  const needed = Math.max(...theirs.map(Math.abs), ...ours.map((x) => Math.abs(x) + error), 1e-30);
  height = Math.max(needed, Math.min(0.9 * height, 4 * needed));
  const edge = (/** @type {number} */ by) =>
    points(
      plot,
      ours.map((x) => x + by),
      1.1 * height,
    );
  plot.line(points(plot, theirs, 1.1 * height), `${colours.theirs}c0`);
  plot.area([...edge(error), ...edge(-error).reverse()], `${colours.ours}48`);
  plot.line(edge(0), colours.ours, 1.5);
  plot.label(
    `${Number(((1000 * shown) / rate).toPrecision(2))} ms`,
    plot.width - 5,
    plot.height - 5,
    "right",
  );
  badge("snr", present ? `SNR ${snr.toFixed(0)} dB` : settled ? "No signal" : "Measuring", "idle");
}

/** @param {Evidence} evidence */
function drawInnovations({ innovation, verdict, variance, present }) {
  const [plot, reach] = [innovations, 4];
  const [word, tone, reason] = verdict;
  plot.box("#16222f", 0, plot.height / 4, plot.width, plot.height / 2);
  points(
    plot,
    innovation.map((x) => Math.max(Math.min(x, 3.9), -3.9)),
    reach,
  ).forEach(([x, y], k) => {
    plot.box(Math.abs(innovation[k]) > 2 ? colours.theirs : "#9fd3ff", x - 1, y - 1, 2, 2);
  });
  plot.label("±2σ", 5, plot.height / 4 - 4);
  if (present) plot.label(`variance ${variance.toFixed(2)}`, plot.width - 5, plot.height - 5, "right");
  badge("verdict", word, tone);
  say("reason", reason);
}

/** @param {Evidence} evidence @param {import("../state/tuning.js").Json} config @param {number} centre */
function drawCarrier({ track, status }, config, centre) {
  const plot = tracks;
  plot.box(colours.line, 0, plot.height / 2, plot.width, 1);
  if (["usb", "lsb", "baseband"].includes(config.mode) || config.phase !== undefined) {
    badge("lock", "Not tracked", "idle");
    return say(
      "carrier",
      config.phase === undefined ? "This mode has no carrier to track." : "Its phase is stated.",
    );
  }
  const reach = roundStep(Math.max(...track.filter(Number.isFinite).map((x) => 1.1 * Math.abs(x)), 0.1));
  plot.line(points(plot, track, reach, TRACK_POINTS), colours.ours, 1.5);
  plot.label(`±${reach} Hz`, 5, 14);
  plot.label("20 s", plot.width - 5, plot.height - 5, "right");
  badge("lock", status.locked ? "Locked" : "Searching", status.locked ? "good" : "warn");
  const place = `At ${frequencyText(centre + status.carrier)}, ${signed(status.carrier - config.carrier)} Hz from the dial.`;
  say("carrier", status.locked ? place : "No carrier near the dial.");
}
