/** Sends one request at a time, and of those that wait only the newest, so that a drag builds no queue. */

/** @typedef {import("./tuning.js").Json} Json */

export class Latest {
  /** @type {Json | undefined} */
  #next;
  #sending = false;
  #send;
  #refused;

  /** @param {(value: Json) => Promise<unknown>} send @param {(error: Error) => void} refused */
  constructor(send, refused) {
    this.#send = send;
    this.#refused = refused;
  }

  get busy() {
    return this.#sending || Boolean(this.#next);
  }

  /** Without a value, try again what a lost connection left unsent. @param {Json} [value] */
  async want(value) {
    this.#next = value ?? this.#next;
    while (this.#next && !this.#sending) {
      const sent = this.#next;
      this.#next = undefined;
      this.#sending = true;
      const error = await this.#send(sent).then(
        () => null,
        (reason) => reason,
      );
      this.#sending = false;
      if (error && !error.status) {
        this.#next ??= sent;
        return;
      }
      if (error && !this.#next) this.#refused(error);
    }
  }
}
