/** What a dropped file holds, as far as it says. */
import { Blocks } from "./blocks.js";
import { readWav } from "./wav.js";

/**
 * @typedef {{format?: string, sample_rate?: number, frequency?: number}} Facts
 * @typedef {Facts & {samples: (frame: number) => AsyncIterable<Uint8Array>}} Recording
 */

/** @type {Record<string, string>} */
const EXTENSIONS = {
  cu8: "cu8",
  cs8: "ci8",
  ci8: "ci8",
  cs16: "ci16_le",
  ci16: "ci16_le",
  cf32: "cf32_le",
  fc32: "cf32_le",
  cfile: "cf32_le",
};
const OTHER_CONTENT = /^(fLaC|OggS|ID3|FORM|RIFX|riff|.NUMPY|PK..|.{4}ftyp|%PDF|.PNG)/s;
const OTHER_NAME = /\.(sigmf|gz|xz|zip|mp3|csv|txt|sdriq|jpe?g)$/i;
const MOST_METADATA_BYTES = 2 ** 25;

/** @param {string} name In lower case. @returns {Facts} */
function readName(name) {
  const format = new Map(Object.entries(EXTENSIONS)).get(name.split(".").at(-1) ?? "");
  const gqrx = /gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc/.exec(name);
  if (gqrx) return { format: format ?? "cf32_le", frequency: Number(gqrx[1]), sample_rate: Number(gqrx[2]) };
  const kiwi = /\d{8}t\d{6}z_(\d+)_(?:.*_)?iq\b/.exec(name);
  if (kiwi) return { format, frequency: Number(kiwi[1]) };
  const rtl433 = /_(\d+(?:\.\d+)?)m_(\d+(?:\.\d+)?)k(?![a-z\d])/.exec(name);
  if (rtl433) return { format, frequency: Number(`${rtl433[1]}e6`), sample_rate: Number(`${rtl433[2]}e3`) };
  const only = (/** @type {string} */ unit) => {
    const found = [
      ...name.matchAll(RegExp(`(?<![a-z\\d,]|\\d\\.)(\\d+(?:\\.\\d+)?) ?([kmg]?)${unit}(?![a-z])`, "g")),
    ];
    return found.length === 1
      ? Number(`${found[0][1]}e${{ k: 3, m: 6, g: 9 }[found[0][2]] ?? 0}`)
      : undefined;
  };
  return { format, frequency: only("hz"), sample_rate: only("sps") };
}

/** @param {File} meta @returns {Promise<Facts>} */
async function readSigmf(meta) {
  const bytes = new Uint8Array(await meta.slice(0, MOST_METADATA_BYTES).arrayBuffer());
  const encoding =
    bytes[0] === 0xff || !bytes[1] ? "utf-16le" : bytes[0] === 0xfe || !bytes[0] ? "utf-16be" : "utf-8";
  let document;
  try {
    document = JSON.parse(new TextDecoder(encoding).decode(bytes));
  } catch (error) {
    throw new Error(`${meta.name} is not JSON: ${/** @type {Error} */ (error).message}`);
  }
  const [all, first] = [document?.global ?? {}, document?.captures?.[0] ?? {}];
  if (all["core:num_channels"] > 1 || all["core:trailing_bytes"] || first["core:header_bytes"])
    throw new Error(`${meta.name} has several channels or extra bytes. kalrx feed can play it.`);
  const number = (/** @type {unknown} */ value) => Number(value) || undefined;
  return {
    format: all["core:datatype"],
    sample_rate: number(all["core:sample_rate"]),
    frequency: number(first["core:frequency"]),
  };
}

/** One file, or a SigMF pair. @param {File[]} files @returns {Promise<Recording & {name: string}>} */
export async function openRecording(files) {
  const meta = files.find(({ name }) => /\.sigmf-meta$/i.test(name));
  const [data, extra] = files.filter((each) => each !== meta);
  if (!data) throw new Error("Drop the .sigmf-meta and .sigmf-data files together.");
  if (extra) throw new Error("Drop one recording at a time.");
  const { name } = data;
  if (!data.size) throw new Error(`${name} is empty.`);
  const file = new Blocks(data);
  const head = await file.text(0, 12);
  const named = readName(name.toLowerCase());
  if (/^(RIFF|RF64|BW64).{4}WAVE/s.test(head)) {
    const wav = await readWav(file);
    // A real WAV file is audio, whose name tells where it was heard and not what it holds.
    const frequency = wav.format?.startsWith("c") ? (wav.frequency ?? named.frequency) : undefined;
    return { ...wav, frequency, name };
  }
  if (OTHER_CONTENT.test(head) || OTHER_NAME.test(name))
    throw new Error(`The console plays WAV, SigMF pairs and raw samples. For ${name}, try kalrx feed.`);
  const facts = meta ? await readSigmf(meta) : named;
  return { ...facts, name, samples: (frame) => file.range(0, file.size, frame) };
}
