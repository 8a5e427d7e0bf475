/** The tuning as the URL's fragment: `#stream=hf&mode=am&frequency=7110000&mode=usb&…&shared=tower`. */

/**
 * @typedef {import("./tuning.js").Json} Json
 * @typedef {{stream?: string, view?: import("./tuning.js").Span, receivers: Json[]}} Link
 *   A receiver is a config that begins with `mode`, or `{shared: name}`.
 */

/** The page calculates with these, so it passes over any that is not a number. */
const NUMBERS = ["carrier", "frequency", "bandwidth", "low_cut", "pitch", "deviation", "index", "lag"];

/** @param {Link} link */
export function toFragment({ stream, view, receivers }) {
  const query = new URLSearchParams(stream === undefined ? {} : { stream });
  if (view) query.append("view", `${Math.floor(view.low)}_${Math.ceil(view.high)}`);
  for (const [key, value] of receivers.flatMap(Object.entries))
    if (value !== undefined) query.append(key, typeof value === "string" ? value : JSON.stringify(value));
  return `#${query}`;
}

/** The server judges the rest of each config. @param {string} fragment @returns {Link} */
export function fromFragment(fragment) {
  /** @type {Link} */
  const link = { receivers: [] };
  for (const [key, text] of new URLSearchParams(fragment.slice(1))) {
    if (key === "stream") link.stream = text;
    else if (key === "view") {
      const [low, high] = text.split("_").map(Number);
      if (low < high && Number.isFinite(high - low)) link.view = { low, high };
    } else if (key === "mode" || key === "shared") link.receivers.push({ [key]: text });
    else if (link.receivers.length && (!NUMBERS.includes(key) || Number.isFinite(value(text))))
      link.receivers.push({ ...link.receivers.pop(), [key]: value(text) });
  }
  return link;
}

/** @param {string} text */
function value(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
