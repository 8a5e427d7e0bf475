/** Reads of a file of any size, through one cached block. */

const BLOCK_BYTES = 2 ** 20;

export class Blocks {
  #file;
  #from = 0;
  #held = new Uint8Array(0);

  /** @param {Blob} file */
  constructor(file) {
    this.#file = file;
    this.size = file.size;
  }

  /** Fewer bytes at the end of the file. @param {number} at @param {number} count */
  async read(at, count) {
    if (at < this.#from || Math.min(at + count, this.size) > this.#from + this.#held.length) {
      const block = await this.#file.slice(at, at + Math.max(count, BLOCK_BYTES)).arrayBuffer();
      [this.#from, this.#held] = [at, new Uint8Array(block)];
    }
    return this.#held.subarray(at - this.#from, at - this.#from + count);
  }

  /** One character for each byte. @param {number} at @param {number} count */
  async text(at, count) {
    return String.fromCharCode(...(await this.read(at, count)));
  }

  /** Whole frames, in pieces. @param {number} from @param {number} to @param {number} frame Its bytes. */
  async *range(from, to, frame) {
    const end = to - ((to - from) % frame);
    const piece = frame * 2 ** 14;
    for (let at = from; at < end; at += piece) yield await this.read(at, Math.min(piece, end - at));
  }
}

/** Unsigned and little-endian. @param {Uint8Array} bytes @param {number} at @param {number} count */
export const integer = (bytes, at, count) =>
  bytes.subarray(at, at + count).reduceRight((sum, byte) => sum * 256 + byte, 0);
