/** A bookmark is a row in CHIRP's columns, so a list that comes from CHIRP goes back whole. */
import { parseFrequency } from "../units.js";
import { readCsv, writeCsv } from "./csv.js";

/**
 * @typedef {Record<string, string>} Row
 * @typedef {import("../state/tuning.js").Json} Json
 */

/** CHIRP's columns, and what it takes for a channel that leaves them alone. @type {Row} */
const BLANK = {
  Location: "",
  Name: "",
  Frequency: "",
  Duplex: "",
  Offset: "0.000000",
  Tone: "",
  rToneFreq: "88.5",
  cToneFreq: "88.5",
  DtcsCode: "023",
  DtcsPolarity: "NN",
  RxDtcsCode: "023",
  CrossMode: "Tone->Tone",
  Mode: "FM",
  TStep: "5.00",
  Skip: "",
  Power: "50W",
  Comment: "",
  URCALL: "",
  RPT1CALL: "",
  RPT2CALL: "",
  DVCODE: "",
};
/** Digital modes get the flat receiver that a decoder needs. @type {Map<string, Json>} */
const MODES = new Map(
  /** @type {[string, Json][]} */ ([
    ["WFM", { preset: "broadcast-fm", stereo: true }],
    ["FM Auto", { preset: "fm-voice-wide" }],
    ["NFM", { preset: "fm-voice" }],
    ["AM", { mode: "am" }],
    ["NAM", { preset: "airband" }],
    ["USB", { preset: "ssb-voice" }],
    ["LSB", { preset: "ssb-voice", mode: "lsb" }],
    ["CW NCW", { preset: "cw" }],
    ["CWR NCWR", { preset: "cw", mode: "lsb" }],
    ["DIG RTTY FSK", { preset: "ssb-data" }],
    ["RTTYR FSKR", { preset: "ssb-data", mode: "lsb" }],
    ["PKT DV DN DMR P25", { preset: "narrow-fm" }],
  ]).flatMap(([names, config]) => names.split(" ").map((name) => [name, config])),
);
/** A config that the columns cannot express ends the comment. */
const EXACT = /\s*kalrx:(\{.*\})$/;
/** A spreadsheet would run such text, unless an apostrophe comes first. */
const FORMULA = /^'*[=+@-]/;
const DECIMALS = ["Frequency", "Offset", "rToneFreq", "cToneFreq", "TStep"];
const FREE_TEXT = ["Name", "Comment"];

/** @param {Row} row */
export const frequencyOf = (row) => Math.round(Number(row.Frequency) * 1e6);

/** @param {Row} row */
export const commentOf = (row) => row.Comment.replace(EXACT, "");

/** The receiver that a row asks for, tuned by `frequency`. @param {Row} row @returns {Json} */
export function configOf(row) {
  const exact = EXACT.exec(row.Comment)?.[1];
  const keys = exact ? JSON.parse(exact) : { ...MODES.get(row.Mode), ...toneOf(row) };
  return { ...keys, frequency: frequencyOf(row) };
}

/** What opens the squelch. The tone that a radio sends does not. @param {Row} row */
function toneOf(row) {
  if (!["FM", "NFM", "Auto"].includes(row.Mode)) return {};
  const crossed = row.Tone === "Cross";
  const heard = crossed ? row.CrossMode.split("->")[1] : { TSQL: "Tone", DTCS: "DTCS" }[row.Tone];
  if (heard === "Tone") return { ctcss: Number(row.cToneFreq) };
  const code = crossed ? row.RxDtcsCode : row.DtcsCode;
  return heard === "DTCS" ? { dcs: code + (row.DtcsPolarity[1] === "R" ? "I" : "N") } : {};
}

/** @param {string} Name @param {Json} config Tuned by `frequency`, its preset spelled out. @param {Json} presets @returns {Row} */
export function rowOf(Name, { frequency, ...keys }, presets) {
  const { mode, deviation = keys.bandwidth >= 10_000 ? 75_000 : 0, ctcss, dcs } = keys;
  /** @type {Row} */
  const row = { ...BLANK, Name, Frequency: (frequency / 1e6).toFixed(6) };
  if (mode === "fm") row.Mode = deviation >= 25_000 ? "WFM" : deviation > 2500 ? "FM" : "NFM";
  else if (mode === "usb") row.Mode = keys.pitch ? "CW" : "USB";
  else if (mode === "lsb") row.Mode = keys.pitch ? "CWR" : "LSB";
  else row.Mode = keys.bandwidth <= 3000 ? "NAM" : "AM";
  const code = /(\d+)(I?)/.exec(dcs || "");
  const tone = Number(ctcss).toFixed(1);
  if (ctcss) Object.assign(row, { Tone: "TSQL", rToneFreq: tone, cToneFreq: tone });
  else if (code) Object.assign(row, { Tone: "DTCS", DtcsCode: code[1], DtcsPolarity: code[2] ? "RR" : "NN" });
  const { preset, ...implied } = configOf(row);
  const sorted = (/** @type {Json} */ each) =>
    JSON.stringify(
      Object.entries({ ...each, frequency })
        .filter(([, value]) => value !== undefined)
        .sort(),
    );
  if (sorted({ ...presets[preset], ...implied }) !== sorted(keys))
    row.Comment = `kalrx:${JSON.stringify(keys)}`;
  return row;
}

/** Of a table's columns only Frequency is needed. One bad row refuses them all. @param {string} text @returns {Row[]} */
export function readRows(text) {
  const [header, ...rows] = readCsv(text, "Frequency");
  const named = (/** @type {Iterable<string>} */ names, /** @type {string} */ name) =>
    [...names].find((each) => each.toLowerCase() === name.toLowerCase().replace(/[\s_-]/g, ""));
  const columns = header?.cells.map((name) => named(Object.keys(BLANK), name)) ?? [];
  const twice = columns.find((name, k) => name && columns.indexOf(name) < k);
  if (twice) throw new Error(`it has two columns called ${twice}`);
  return rows.map(({ line, cells }) => {
    try {
      if (cells.slice(columns.length).some(Boolean))
        throw new Error("it has more values than there are columns");
      const given = Object.fromEntries(
        cells.flatMap((cell, k) => (columns[k] && cell ? [[columns[k], cell]] : [])),
      );
      /** @type {Row} */
      const row = { ...BLANK, cToneFreq: given.rToneFreq ?? BLANK.cToneFreq, ...given, Location: "" };
      for (const key of FREE_TEXT) if (FORMULA.test(row[key])) row[key] = row[key].replace(/^'/, "");
      // A spreadsheet writes decimal commas in some countries, and drops a code's leading zeros.
      for (const key of DECIMALS) row[key] = row[key].replace(/^(\d+),(\d+)$/, "$1.$2");
      for (const key of ["DtcsCode", "RxDtcsCode"]) row[key] = row[key].padStart(3, "0");
      // A bare number is in MHz, unless it is too large for that.
      const hertz = parseFrequency(row.Frequency, Number(row.Frequency) >= 1e5 ? 1 : 1e6);
      if (!(hertz >= 1 && hertz < 1e12)) throw new Error(`${row.Frequency} is not a radio frequency`);
      row.Frequency = (hertz / 1e6).toFixed(6);
      const mode = named(MODES.keys(), row.Mode);
      if (!mode) throw new Error(`the mode “${row.Mode}” is not one of ${[...MODES.keys()].join(", ")}`);
      row.Mode = mode;
      if (Number.isNaN(configOf(row).ctcss)) throw new Error(`the tone “${row.cToneFreq}” is not a number`);
      return row;
    } catch (error) {
      throw new Error(`line ${line}: ${/** @type {Error} */ (error).message.slice(0, 200)}`);
    }
  });
}

/** @param {Row[]} rows */
export function writeRows(rows) {
  const columns = Object.keys(BLANK);
  const cells = rows.map((row, index) =>
    columns.map((key) => {
      if (key === "Location") return String(index + 1);
      return FORMULA.test(row[key]) && (row[key].length > 1 || FREE_TEXT.includes(key))
        ? `'${row[key]}`
        : row[key];
    }),
  );
  return writeCsv([columns, ...cells]);
}
