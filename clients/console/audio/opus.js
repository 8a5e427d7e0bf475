/** Opus packets to samples at 48 kHz, by the browser's own decoder. */

export const RATE = 48_000;
const PACKET = 960;
/** A decoder that joins a stream halves its error with each packet. */
const RUN_IN = 10;
/** A page has 255 segments, and a packet takes up to 6. */
const MOST = 30;

/**
 * @typedef {(channels: Float32Array[]) => void} Give Called once for each packet, in order.
 * @typedef {{decode: (packet: Uint8Array) => void, close: () => void}} Decoder
 */

/** @param {number} channels @param {Give} give @param {(error: Error) => void} fail @returns {Decoder} */
export const opusDecoder = (channels, give, fail) =>
  (globalThis.AudioDecoder ? streaming : piecewise)(channels, give, fail);

/** @type {typeof opusDecoder} */
function streaming(numberOfChannels, give, error) {
  /** @param {AudioData} data */
  function output(data) {
    const planes = Array.from({ length: numberOfChannels }, () => new Float32Array(data.numberOfFrames));
    for (const [planeIndex, plane] of planes.entries())
      data.copyTo(plane, { planeIndex, format: "f32-planar" });
    data.close();
    give(planes);
  }
  const decoder = new AudioDecoder({ output, error });
  decoder.configure({ codec: "opus", sampleRate: RATE, numberOfChannels });
  let count = 0;
  return {
    decode(data) {
      if (decoder.state === "configured")
        decoder.decode(new EncodedAudioChunk({ type: "key", timestamp: 20_000 * count++, data }));
    },
    close: () => decoder.state !== "closed" && decoder.close(),
  };
}

/** @type {OfflineAudioContext | undefined} */
let context;

/**
 * Plain HTTP has no WebCodecs, and can only decode whole files. So the packets that are waiting become a
 * short file, after those that went before. A slow machine takes more at a time.
 * @type {typeof opusDecoder}
 */
function piecewise(channels, give, fail) {
  /** @type {Uint8Array[]} */
  const packets = [];
  let [done, busy, closed] = [0, false, false];
  async function drain() {
    context ??= new OfflineAudioContext(1, 1, RATE);
    for (busy = true; packets.length > done && !closed; ) {
      const taken = packets.slice(0, done + MOST);
      const sound = await context.decodeAudioData(oggFile(channels, taken));
      for (; done < taken.length && !closed; done++) {
        const end = sound.length - PACKET * (taken.length - done - 1);
        give(Array.from({ length: channels }, (_, k) => sound.getChannelData(k).subarray(end - PACKET, end)));
      }
      done -= packets.splice(0, Math.max(done - RUN_IN, 0)).length;
    }
    busy = false;
  }
  return {
    decode(packet) {
      if (closed) return;
      packets.push(packet);
      if (!busy)
        drain().catch((error) => {
          closed = true;
          fail(error);
        });
    },
    close() {
      closed = true;
    },
  };
}

const CRC = Int32Array.from({ length: 256 }, (_, byte) => {
  let rest = byte << 24;
  for (let bit = 0; bit < 8; bit++) rest = (rest << 1) ^ (rest < 0 ? 0x04c11db7 : 0);
  return rest;
});
const ascii = (/** @type {string} */ text) => [...text].map((each) => each.charCodeAt(0));
const word = (/** @type {number} */ value) => [0, 8, 16, 24].map((shift) => (value >>> shift) & 255);

/** Three pages, as in RFC 3533 and RFC 7845. @param {number} channels @param {Uint8Array[]} packets */
export function oggFile(channels, packets) {
  const head = [...ascii("OpusHead"), 1, channels, 0, 0, ...word(RATE), 0, 0, 0];
  const tags = [...ascii("OpusTags"), ...word(0), ...word(0)];
  const pages = [[head], [tags], packets].map((held, number) => {
    const lacing = held.flatMap(({ length }) => [...Array(Math.floor(length / 255)).fill(255), length % 255]);
    const place = [number === 2 ? PACKET * held.length : 0, 0, 1, number, 0].flatMap(word);
    const page = [...ascii("OggS"), 0, [2, 0, 4][number], ...place, lacing.length, ...lacing];
    for (const packet of held) page.push(...packet);
    page.splice(22, 4, ...word(page.reduce((sum, byte) => (sum << 8) ^ CRC[(sum >>> 24) ^ byte], 0)));
    return page;
  });
  return new Uint8Array(pages[0].concat(pages[1], pages[2])).buffer;
}
