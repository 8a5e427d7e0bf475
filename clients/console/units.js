/** Numbers as people read and type them. */

/** @type {Record<string, number>} */
const PREFIXES = { "": 1, k: 1e3, m: 1e6, g: 1e9 };

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The least of 1, 2, 5, 10, 20 … that reaches `size`. @param {number} size */
export function roundStep(size) {
  const decade = 10 ** Math.floor(Math.log10(size));
  return decade * ([1, 2, 5].find((each) => each * decade >= size) ?? 10);
}

/** The unit in which frequencies of this size are shown. @param {number} size @returns {[string, number]} */
export const unitFor = (size) => (size >= 3e7 ? ["MHz", 1e6] : size >= 2e3 ? ["kHz", 1e3] : ["Hz", 1]);

/** @param {number} hertz @param {number} scale Of the unit. @param {number} step The finest that matters. */
export function digits(hertz, scale, step) {
  return (hertz / scale).toFixed(clamp(Math.ceil(Math.log10(scale / step) - 1e-9), 0, 12));
}

/** @param {number} hertz */
export function frequencyText(hertz) {
  const [unit, scale] = unitFor(Math.abs(hertz));
  return `${Number(digits(hertz, scale, 1))} ${unit}`;
}

/** "7.1M", "7100 kHz" or "-20k" in Hz. @param {string} text @param {number} scale Of a bare number. */
export function parseFrequency(text, scale = 1) {
  const plain = text.replace(/\s/g, "").replace("−", "-").toLowerCase();
  if (/^[+-]?[1-9]\d{0,2},\d{3}(?![\d,.])/.test(plain))
    throw new Error(`The comma in “${text}” could mean two things. Use a point, or leave it out.`);
  const pointed = /,.*[,.]/.test(plain) ? plain.replace(/,(?=\d{3}(?!\d))/g, "") : plain.replace(",", ".");
  const found = /^([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?)([kmg]?)(hz|s\/s|sps)?$/.exec(pointed);
  if (!found) throw new Error(`“${text}” is not a frequency. Try 7110k or 7.11 MHz.`);
  return Number((Number(found[1]) * (found[2] || found[3] ? PREFIXES[found[2]] : scale)).toPrecision(15));
}

/** @param {number} value */
export const signed = (value) => `${value < -0.05 ? "−" : "+"}${Math.abs(value).toFixed(1)}`;
