/** WAV and RF64, as SDR programs write them. */
import { integer } from "./blocks.js";

/** @typedef {import("./blocks.js").Blocks} Blocks */

/** By the format's tag and bits. See `repack` for 8 and 24 bits. @type {Record<string, string>} */
const TYPES = {
  "1 8": "i8",
  "1 16": "i16_le",
  "1 24": "i32_le",
  "1 32": "i32_le",
  "3 32": "f32_le",
  "3 64": "f64_le",
};
const EXTENSIBLE = 0xfffe;
const MOST_CHUNKS = 1000;

/** A length is believed only if a chunk, or the file's end, lies where it points. @param {Blocks} file */
async function* chunks(file) {
  /** @param {number} at */
  const boundary = async (at) => {
    if (at === file.size) return true;
    const fits = at + 8 + integer(await file.read(at, 8), 4, 4) <= file.size;
    const id = await file.text(at, 4);
    return id === "data" || id === "RIFF" || (fits && /^\w[\w ]{3}$/.test(id));
  };
  let longLength = 0;
  for (let at = 0; at + 8 <= file.size; ) {
    const id = await file.text(at, 4);
    const from = at + 8;
    if (/^(RIFF|RF64|BW64)$/.test(id)) {
      at += 12;
      continue;
    }
    if (id === "ds64") longLength = integer(await file.read(from, 16), 8, 8);
    const stated = integer(await file.read(at, 8), 4, 4);
    const end = from + (stated === 0xffffffff && longLength ? longLength : stated);
    const next = (end - from) % 2 && (await boundary(end + 1)) ? end + 1 : end;
    const believed = id !== "data" || (await boundary(next));
    yield { id, from, to: believed ? Math.min(end, file.size) : file.size };
    at = believed ? next : file.size;
  }
}

/** SDR Console writes XML; the others write two times and then the frequency. @param {Uint8Array} auxi */
function centreIn(auxi) {
  const text = String.fromCharCode(...auxi.filter(Boolean));
  return (
    (/^.{0,3}\s*<[?A-Z]/.test(text)
      ? Number(/RadioCenterFreq="(\d+)/.exec(text)?.[1])
      : integer(auxi, 32, 4)) || undefined
  );
}

/** @param {Blocks} file @returns {Promise<import("./recording.js").Recording>} */
export async function readWav(file) {
  /** @type {Record<string, Uint8Array>} */
  const heads = {};
  let count = 0;
  for await (const { id, from, to } of chunks(file)) {
    if (["fmt ", "auxi", "data"].includes(id) && !heads[id]?.length)
      heads[id] = await file.read(from, Math.min(to - from, 2 ** 15));
    if (++count > MOST_CHUNKS) break;
  }
  const { "fmt ": fmt, auxi, data } = heads;
  if (!fmt || !data?.length) throw new Error("This WAV file has no samples, or its header is damaged.");
  const [tag, channels, bits] = [0, 2, 14].map((at) => integer(fmt, at, 2));
  const type = TYPES[`${tag === EXTENSIBLE ? integer(fmt, 24, 2) : tag} ${bits}`];
  if (!type) throw new Error("This WAV file is compressed. Save it as PCM or floating point.");
  if (channels !== 1 && channels !== 2)
    throw new Error(`This WAV file has ${channels} channels. Choose one with kalrx feed --channel.`);

  const width = bits / 8;
  const frame = channels * width;
  const sameAsLeft = (/** @type {number} */ byte, /** @type {number} */ k) =>
    k % frame < width || byte === data[k - width];
  const twice = data.every(sameAsLeft) && data.some((byte, k) => byte !== data[k % frame]);
  const kept = twice ? 1 : channels;
  return {
    format: (kept === 2 ? "c" : "r") + type,
    sample_rate: integer(fmt, 4, 4),
    frequency: auxi && centreIn(auxi),
    async *samples() {
      for await (const { id, from, to } of chunks(file))
        if (id === "data")
          for await (const bytes of file.range(from, to, frame)) yield repack(bytes, width, channels / kept);
    },
  };
}

/** Every `stride`th value, with 3 bytes made 4 and single bytes made signed. @param {Uint8Array} bytes @param {number} width @param {number} stride */
function repack(bytes, width, stride) {
  if (width % 2 === 0 && stride === 1) return bytes;
  const wide = width === 3 ? 4 : width;
  const out = new Uint8Array((bytes.length / width / stride) * wide);
  for (let from = 0, to = wide - width; from < bytes.length; from += width * stride, to += wide)
    for (let k = 0; k < width; k++) out[to + k] = bytes[from + k];
  return width === 1 ? out.map((byte) => byte ^ 0x80) : out;
}
