/** A learned model's predicted gain at several lags. All hear the same seconds, since the gain follows the programme. */
import { conventional } from "./tuning.js";

/** Seconds. A learned model's frames grow no longer than the last. */
export const LAGS = [0, 0.004, 0.01, 0.02, 0.04];
const [READINGS, SETTLING, READING_MS] = [8, 2, 250];

/**
 * Pairs of lag and dB over the conventional receiver; none if the server has no room or there is no signal.
 * @param {import("./session.js").Session} session @param {import("./tuning.js").Json} config @param {number} rate
 */
export async function sweep({ client, name }, config, rate) {
  const { squelch_db, squelch_hang, ctcss, dcs, ...open } = config;
  const configs = [conventional(config, rate), ...LAGS.map((lag) => ({ ...open, lag }))];
  const feeds = configs.map((each) => client.tune(name, each, { thin: true, reconnect: false }));
  await Promise.allSettled(feeds.map(({ ready }) => ready));
  let sums = feeds.map(() => 0);
  for (let reading = -SETTLING; reading < READINGS; reading++) {
    await new Promise((resolve) => setTimeout(resolve, READING_MS));
    const errors = feeds.map(({ status }) => status.error_variance);
    if (reading >= 0 && errors.every(Boolean)) sums = sums.map((sum, k) => sum + errors[k]);
  }
  for (const feed of feeds) feed.close();
  const curve = LAGS.map((lag, k) => [lag, 10 * Math.log10(sums[0] / sums[k + 1])]);
  return curve.every(([, gain]) => Number.isFinite(gain)) ? curve : [];
}
