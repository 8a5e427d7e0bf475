/** A learned model's predicted gain at several lags. All hear the same seconds, since the gain follows the programme. */
import { on } from "./channel.js";
import { conventional } from "./tuning.js";

/** Seconds. A learned model's frames grow no longer than the last. */
export const LAGS = [0, 0.004, 0.01, 0.02, 0.04];
const SETTLING_SECONDS = 0.5;
const SWEEP_MS = 2500;

/**
 * Pairs of lag and dB over the conventional receiver; none if the server has no room or there is no signal.
 * @param {import("./session.js").Session} session @param {import("./tuning.js").Json} config @param {number} rate
 */
export async function sweep({ client, name }, config, rate) {
  const configs = [conventional(config, rate), ...LAGS.map((lag) => ({ ...config, lag }))];
  const probes = configs.map((each) => {
    const feed = client.tune(name, each, { arrays: ["audio"], reconnect: false });
    /** Times, and the errors expected then. @type {number[][]} */
    const errors = [];
    on(feed, "frame", (frame) => errors.push([frame.start / frame.rate, frame.errorVariance]));
    return { feed, errors };
  });
  await new Promise((resolve) => setTimeout(resolve, SWEEP_MS));
  for (const { feed } of probes) feed.close();
  const from = Math.max(...probes.map(({ errors }) => errors[0]?.[0])) + SETTLING_SECONDS;
  const to = Math.min(...probes.map(({ errors }) => errors[errors.length - 1]?.[0]));
  const [plain, ...errors] = probes.map((probe) => {
    const common = probe.errors.filter(([time]) => time >= from && time <= to);
    return common.reduce((sum, [, error]) => sum + error, 0) / common.length;
  });
  const curve = LAGS.map((lag, k) => [lag, 10 * Math.log10(plain / errors[k])]);
  return curve.every(([, gain]) => Number.isFinite(gain)) ? curve : [];
}
