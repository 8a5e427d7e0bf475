/** Plays a recording into a stream of its own, round and round, until it is stopped. */

const TICK_SECONDS = 0.02;
/** After a longer stall the tape carries on from where it was. */
const CATCH_UP_MS = 500;

/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export class Tape {
  #client;
  #recording;
  #stopped = false;

  /** @param {import("../../kalrx.js").Client} client @param {string} stream @param {import("./recording.js").Recording} recording */
  constructor(client, stream, recording) {
    this.#client = client;
    this.stream = stream;
    this.#recording = recording;
  }

  create() {
    const { format, sample_rate, frequency } = this.#recording;
    return this.#client.putStream(this.stream, { format, sample_rate, frequency });
  }

  /** It outlasts a restart of the server, and ends if its stream is deleted. */
  async play() {
    while (!this.#stopped) {
      try {
        await this.#send(await this.#client.produce(this.stream));
      } catch (error) {
        const { status } = /** @type {{status?: number}} */ (error);
        if (this.#stopped || status === 410) return;
        if (status === 404) await this.create();
        else if (status !== 0) throw error;
        else await sleep(1000);
      }
    }
  }

  /** Deletes the stream. */
  async stop() {
    this.#stopped = true;
    await this.#client.deleteStream(this.stream).catch(() => {});
  }

  /** @param {import("../../kalrx.js").Producer} producer */
  async #send(producer) {
    const { format = "", sample_rate = 0 } = this.#recording;
    const frame = (Number(/\d+/.exec(format)) / 8) * (format.startsWith("c") ? 2 : 1);
    const tick = Math.ceil(sample_rate * TICK_SECONDS) * frame;
    for (let due = performance.now(); ; ) {
      let empty = true;
      for await (const bytes of this.#recording.samples(frame))
        for (let at = 0; at < bytes.length; at += tick) {
          if (this.#stopped) return producer.end();
          const piece = bytes.subarray(at, at + tick);
          due = Math.max(due + (1000 * piece.length) / frame / sample_rate, performance.now() - CATCH_UP_MS);
          if (due > performance.now()) await sleep(due - performance.now());
          await producer.send(piece);
          empty = false;
        }
      if (empty) throw new Error("The recording does not hold one whole sample.");
    }
  }
}
