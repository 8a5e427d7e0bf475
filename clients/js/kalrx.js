// @ts-check
/** A client of a kalrx server, for browsers and Node. One file, no dependencies. See docs/clients.md. */

/**
 * @typedef {Record<string, any>} Json
 * @typedef {{seconds: number | null, cause: "slow" | "stream" | "reconnect"}} Gap
 *   `seconds` is null if the server's count of samples began again.
 * @typedef {object} Frame
 * @property {number} start Index of the first sample since the stream began.
 * @property {number} rate What `start` counts, per second.
 * @property {number} length Values in each array.
 * @property {number | null} errorVariance
 * @property {Json} status
 * @property {Gap | null} gap What was lost just before this frame.
 * @property {Float32Array} [estimate]
 * @property {Float32Array} [innovation]
 * @property {Float32Array} [side] In stereo, left is `estimate + side` and right `estimate - side`.
 * @property {Int16Array} [audio]
 * @property {Int16Array} [audio_side] The same for `audio`.
 * @property {Float32Array} [power]
 * @typedef {{arrays?: string[], agc?: boolean | "fast" | "medium" | "slow", squelch?: boolean, thin?: boolean}} View
 * @typedef {{bins?: number, fps?: number, low?: number, high?: number, thin?: boolean}} SpectrumView
 * @typedef {{reconnect?: boolean}} Live
 * @typedef {ArrayBuffer | ArrayBufferView} Chunk Samples in the stream's format; I and Q alternate.
 */

const MESSAGE_BYTES = 2 ** 18;
const UNSENT_BYTES = 2 ** 20;
const KEEP_MS = 5000;
const UNREAD_FRAMES = 16;
const utf8 = new TextDecoder();

/** `status` is as in HTTP, for a WebSocket too. It is 0 if the server is out of reach. */
export class KalrxError extends Error {
  /** @param {string} message @param {number} status */
  constructor(message, status) {
    super(message);
    this.name = "KalrxError";
    this.status = status;
  }
}

/**
 * The frame in a binary message. Its arrays are views of the message.
 * @param {ArrayBuffer} message
 * @returns {Frame}
 */
export function decodeFrame(message) {
  const size = new DataView(message).getUint32(0, true);
  const header = JSON.parse(utf8.decode(new Uint8Array(message, 4, size)));
  /** @type {Frame & Json} */
  const frame = {
    start: header.start,
    rate: header.rate,
    length: header.arrays[0]?.[1] ?? 0,
    errorVariance: header.error_variance,
    status: header.status,
    gap: null,
  };
  let offset = 4 + size;
  for (const [name, count, type] of header.arrays) {
    const values = new (type === "int16" ? Int16Array : Float32Array)(message, offset, count);
    frame[name] = values;
    offset += Math.ceil(values.byteLength / 4) * 4;
  }
  return frame;
}

/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** @param {string} stream @param {string} [receiver] Or a name in another `list`. */
function path(stream, receiver, list = "receivers") {
  const [first, second] = (receiver === undefined ? [stream] : [stream, receiver]).map((name) => {
    // A URL would lose these, and so name something else.
    if (/^\.{0,2}$|\//.test(name))
      throw new KalrxError("a name cannot be empty, '.' or '..', or contain '/'", 422);
    return encodeURIComponent(name);
  });
  return `/v1/streams/${first}${second ? `/${list}/${second}` : ""}`;
}

/** @param {string} route @param {Json} query */
function withQuery(route, query) {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== null);
  return route + (given.length ? `?${new URLSearchParams(given)}` : "");
}

/** One WebSocket. */
class Socket {
  #socket;
  /** Settles when the socket opens or fails to. @type {Promise<unknown>} */
  #settled;
  /** Null after a normal close, or else the reason. @type {Promise<KalrxError | null>} */
  closed;

  /** @param {WebSocket} socket @param {(message: ArrayBuffer | Json) => void} hear */
  constructor(socket, hear) {
    let refusal = "";
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => {
      const message = typeof data === "string" ? JSON.parse(data) : data;
      if (message.type === "error") refusal = message.message;
      else hear(message);
    };
    this.closed = new Promise((resolve) => {
      /** @param {{code: number, reason: string}} event */
      const end = ({ code, reason }) => {
        const status = code >= 4000 ? code - 4000 : code === 1009 ? 413 : 0;
        resolve(
          code === 1000 ? null : new KalrxError(refusal || reason || "no connection to the server", status),
        );
      };
      socket.onclose = end;
      // Some versions of Node send no close event after a failed handshake.
      socket.onerror = () => setTimeout(end, 0, { code: 1006, reason: "" });
    });
    this.#settled = Promise.race([this.closed, new Promise((resolve) => (socket.onopen = resolve))]);
  }

  get open() {
    return this.#socket.readyState === 1;
  }

  /** @param {Json} message */
  async say(message) {
    if (!this.open) await this.#settled;
    if (this.open) this.#socket.send(JSON.stringify(message));
  }

  /** Send samples, waiting while too many are unsent or `busy`. @param {Chunk} chunk */
  async pour(chunk, busy = () => false) {
    const bytes = ArrayBuffer.isView(chunk)
      ? new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.byteLength)
      : new Uint8Array(chunk);
    for (let at = 0; at < bytes.length; at += MESSAGE_BYTES) {
      while (this.open && (this.#socket.bufferedAmount > UNSENT_BYTES || busy())) await sleep(5);
      // A copy, because Node reads the bytes later and the caller may reuse them.
      if (this.open) this.#socket.send(bytes.slice(at, at + MESSAGE_BYTES));
    }
  }

  close() {
    this.#socket.close(1000);
  }
}

/** @typedef {(hear: (message: ArrayBuffer | Json) => void) => Socket} Dial */

/**
 * Live frames, across reconnections. Iterate it with `for await`, or use its events, whose `detail` is:
 * for "frame" the frame, for "receiver" the new `receiver`, and for "state" the new `state`.
 * A thin feed has no frames. It has "status", "packet" with an ArrayBuffer, "sound" and "changed".
 * Nor has one from `follow`. It has "activity" on each connection, "heard" and "live".
 */
export class Feed extends EventTarget {
  /** @type {"connecting" | "open" | "reconnecting" | "closed"} */
  state = "connecting";
  /** The receiver's `config`, `output_rate`, `delay` and `error`, as last told. @type {Json} */
  receiver = {};
  /** A thin feed's latest. @type {Json} */
  status = {};
  /** Why it closed, unless by `close` or a deletion. @type {KalrxError | null} */
  error = null;
  /** Resolves once the server has accepted the feed, and rejects if the feed closes first. @type {Promise<void>} */
  ready;
  /** @type {Socket | undefined} */
  #socket;
  /** @type {Gap["cause"]} */
  #cause = "stream";
  /** @type {Frame | undefined} */
  #last;
  /** @type {{resolve: (value: Json) => void, reject: (error: Error) => void}[]} */
  #asked = [];
  /** @type {string[]} */
  #parts = [];
  #thin;

  /** @param {Dial} dial @param {boolean} reconnect @param {Json} [config] Of a private receiver. */
  constructor(dial, reconnect, config, thin = false) {
    super();
    this.#thin = thin;
    if (config) this.receiver = { config };
    this.ready = new Promise((resolve, reject) => {
      this.addEventListener("state", () => {
        if (this.state === "open") resolve();
        if (this.state === "closed") reject(this.error ?? new KalrxError("the feed was closed", 0));
      });
    });
    this.ready.catch(() => {});
    this.#run(dial, reconnect, Boolean(config));
  }

  close() {
    this.#enter("closed");
    this.#socket?.close();
  }

  /** What a thin feed is to carry from now on. @param {("sound" | "estimate" | "innovation")[]} parts */
  want(parts) {
    if (parts.join() === this.#parts.join()) return;
    this.#parts = [...parts];
    this.#socket?.say({ type: "want", parts: this.#parts });
  }

  /** A frame that is not taken within 5 s is dropped. @returns {AsyncGenerator<Frame>} */
  async *[Symbol.asyncIterator]() {
    /** @type {{at: number, frame: Frame}[]} */
    const queue = [];
    /** @type {Frame | undefined} */
    let last;
    let dropped = false;
    let wake = () => {};
    this.addEventListener("state", () => wake());
    this.addEventListener("frame", (event) => {
      const at = performance.now();
      queue.push({ at, frame: /** @type {CustomEvent} */ (event).detail });
      for (; at - queue[0].at > KEEP_MS; dropped = true) queue.shift();
      wake();
    });
    try {
      while (queue.length || this.state !== "closed") {
        const frame = queue.shift()?.frame;
        if (frame) {
          last = dropped ? { ...frame, gap: gapBetween(last, frame, "slow") } : frame;
          dropped = false;
          yield last;
        } else await new Promise((resolve) => (wake = () => resolve(null)));
      }
      if (this.error) throw this.error;
    } finally {
      this.close();
    }
  }

  /** @protected @param {Json} request @returns {Promise<Json>} */
  async ask(request) {
    await this.ready;
    if (this.state !== "open") throw new KalrxError("no connection to the server", 0);
    return new Promise((resolve, reject) => {
      this.#asked.push({ resolve, reject });
      this.#socket?.say(request);
    });
  }

  /** @param {Dial} dial @param {boolean} reconnect @param {boolean} own */
  async #run(dial, reconnect, own) {
    for (let pause = 100; this.#live; pause = Math.min(2 * pause, 5000)) {
      this.#socket = dial((message) => this.#hear(message));
      if (own) this.#socket.say(this.receiver.config);
      if (this.#parts.length) this.#socket.say({ type: "want", parts: this.#parts });
      const error = await this.#socket.closed;
      this.status = {};
      for (const { reject } of this.#asked.splice(0)) reject(new KalrxError("the connection was lost", 0));
      if (!this.#live) return;
      if (!error || error.status || !reconnect) {
        this.error = error?.status === 410 ? null : error;
        return this.#enter("closed");
      }
      if (this.state === "open") pause = 100;
      this.#cause = "reconnect";
      this.#enter("reconnecting");
      await sleep(pause * (0.5 + Math.random() / 2));
    }
  }

  get #live() {
    return this.state !== "closed";
  }

  /** @param {ArrayBuffer | Json} message */
  #hear(message) {
    if (!this.#live) return;
    if (message instanceof ArrayBuffer) {
      if (this.#thin) return this.#emit("packet", message);
      const frame = decodeFrame(message);
      frame.gap = gapBetween(this.#last, frame, this.#cause);
      this.#last = frame;
      this.#cause = "stream";
      return this.#emit("frame", frame);
    }
    const { type, ...facts } = message;
    if (type === "receiver") {
      this.receiver = facts;
      this.#emit("receiver", facts);
    }
    if (type === "status") {
      this.status = { ...this.status, ...facts };
      this.#emit("status", this.status);
    }
    if (["sound", "changed", "activity", "heard", "live"].includes(type)) this.#emit(type, facts);
    if (type === "dropped") this.#cause = "slow";
    if (type === "reply") {
      const asker = this.#asked.shift();
      if ("error" in facts) asker?.reject(new KalrxError(facts.error, 422));
      else asker?.resolve(facts.value);
    }
    this.#enter("open");
  }

  /** @param {Feed["state"]} state */
  #enter(state) {
    if (!this.#live || state === this.state) return;
    this.state = state;
    this.#emit("state", state);
  }

  /** @param {string} type @param {unknown} detail */
  #emit(type, detail) {
    this.dispatchEvent(new CustomEvent(type, { detail }));
  }
}

/** @param {Frame | undefined} last @param {Frame} frame @param {Gap["cause"]} cause @returns {Gap | null} */
function gapBetween(last, frame, cause) {
  if (!last || frame.power) return null;
  const seconds = frame.start / frame.rate - (last.start + last.length) / last.rate;
  // A change of rate rounds to a whole sample.
  const slack = (frame.rate === last.rate ? 0.5 : 2) / Math.min(frame.rate, last.rate);
  return Math.abs(seconds) > slack ? { seconds: seconds > 0 ? seconds : null, cause } : null;
}

/** A feed from a receiver of one's own. A refused change rejects, and changes nothing. */
export class Tuner extends Feed {
  /** Change some keys; null removes one. Gives the new config. @param {Json} changes */
  patch(changes) {
    return this.#retune("patch", changes);
  }

  /** @param {Json} config */
  put(config) {
    return this.#retune("put", config);
  }

  gains() {
    return this.ask({ type: "gains" });
  }

  /** @param {string} type @param {Json} config */
  async #retune(type, config) {
    const stored = await this.ask({ type, config });
    this.receiver = { ...this.receiver, config: stored };
    return stored;
  }
}

/** The one sender of a stream's samples. */
export class Producer {
  #socket;

  /** @param {Socket} socket */
  constructor(socket) {
    this.#socket = socket;
  }

  /** @param {Chunk} chunk */
  async send(chunk) {
    await this.#socket.pour(chunk);
    if (!this.#socket.open) throw (await this.#socket.closed) ?? new KalrxError("the producer has ended", 0);
  }

  /** Say that the source lost samples. @param {number} samples */
  skip(samples) {
    return this.#socket.say({ type: "skip", samples });
  }

  /** Resolves when listeners have been sent everything. */
  async end() {
    await this.#socket.say({ type: "end" });
    const error = await this.#socket.closed;
    if (error) throw error;
  }
}

export class Client {
  #url;
  #WebSocket;

  /**
   * @param {string} [url] By default the page's own server.
   * @param {{token?: string, WebSocket?: typeof WebSocket}} [options]
   */
  constructor(url = globalThis.location?.origin ?? "http://127.0.0.1:8000", options = {}) {
    this.#url = String(url).replace(/\/+$/, "").replace(/^ws/, "http");
    this.#WebSocket = options.WebSocket ?? globalThis.WebSocket;
    /** May be changed; it applies to later requests and reconnections. */
    this.token = options.token;
  }

  /** What the token allows. @returns {Promise<"none" | "listen" | "control">} */
  async role() {
    return (await this.#request("GET", "/v1/access")).role;
  }

  /** Those that carry signal, the costliest first. It needs the control role. @returns {Promise<Json[]>} */
  async connections() {
    return (await this.#request("GET", "/v1/connections")).connections;
  }

  /** @param {string} id */
  async endConnection(id) {
    await this.#request("DELETE", `/v1/connections/${encodeURIComponent(id)}`);
  }

  /** @returns {Promise<{name: string, config: Json}[]>} */
  async streams() {
    return (await this.#request("GET", "/v1/streams")).streams;
  }

  /** @param {string} stream @param {Json} config */
  async putStream(stream, config) {
    return this.#request("PUT", path(stream), config);
  }

  /** @param {string} stream @param {Json} changes */
  async patchStream(stream, changes) {
    return this.#request("PATCH", path(stream), changes);
  }

  /** @param {string} stream */
  async getStream(stream) {
    return this.#request("GET", path(stream));
  }

  /** @param {string} stream */
  async deleteStream(stream) {
    await this.#request("DELETE", path(stream));
  }

  /** @param {string} stream */
  async streamStatus(stream) {
    return this.#request("GET", `${path(stream)}/status`);
  }

  /** @param {string} stream @param {string} band @param {Json} config */
  async putBand(stream, band, config) {
    return this.#request("PUT", path(stream, band, "bands"), config);
  }

  /** The radio's error, from a station's true `frequency`. @param {string} stream @param {Json} station */
  async calibrate(stream, station) {
    return this.#request("POST", `${path(stream)}/calibrate`, station);
  }

  /** @param {string} stream @returns {Promise<{name: string, config: Json}[]>} */
  async receivers(stream) {
    return (await this.#request("GET", `${path(stream)}/receivers`)).receivers;
  }

  /** @param {string} stream @param {string} receiver @param {Json} config */
  async putReceiver(stream, receiver, config) {
    return this.#request("PUT", path(stream, receiver), config);
  }

  /** Retune live; null removes a key. @param {string} stream @param {string} receiver @param {Json} changes */
  async patchReceiver(stream, receiver, changes) {
    return this.#request("PATCH", path(stream, receiver), changes);
  }

  /** @param {string} stream @param {string} receiver */
  async getReceiver(stream, receiver) {
    return this.#request("GET", path(stream, receiver));
  }

  /** @param {string} stream @param {string} receiver */
  async deleteReceiver(stream, receiver) {
    await this.#request("DELETE", path(stream, receiver));
  }

  /** @param {string} stream @param {string} receiver */
  async receiverStatus(stream, receiver) {
    return this.#request("GET", `${path(stream, receiver)}/status`);
  }

  /** @param {string} stream @param {string} receiver */
  async gains(stream, receiver) {
    return this.#request("GET", `${path(stream, receiver)}/gains`);
  }

  /** What a stated config's receiver will do, as `kalrx design --json` reports it. @param {Json} config */
  async design(config) {
    return this.#request("POST", "/v1/design", config);
  }

  /** For a media player. It holds the token. @param {string} stream @param {string} receiver */
  audioUrl(stream, receiver) {
    return this.#address(`${path(stream, receiver)}/audio.wav`, { token: this.token || undefined });
  }

  /** @param {string} stream @param {string} receiver @param {View & Live} [options] */
  listen(stream, receiver, { reconnect = true, ...view } = {}) {
    return new Feed(this.#dialler(`${path(stream, receiver)}/output`, view), reconnect, undefined, view.thin);
  }

  /**
   * A receiver of one's own on a shared stream. The listen role is enough.
   * @param {string} stream @param {Json} config @param {View & Live} [options]
   */
  tune(stream, config, { reconnect = true, ...view } = {}) {
    return new Tuner(this.#dialler(`${path(stream)}/tune`, view), reconnect, config, view.thin);
  }

  /** @param {string} stream @param {SpectrumView & Live} [options] */
  spectrum(stream, { reconnect = true, ...view } = {}) {
    return new Feed(this.#dialler(`${path(stream)}/spectrum`, view), reconnect, undefined, view.thin);
  }

  /**
   * What the stream's monitor has heard, the newest first.
   * @param {string} stream @param {Json} [filters] @returns {Promise<Json[]>}
   */
  async activity(stream, filters = {}) {
    const given = Object.entries(filters).map(([key, each]) => [key, each?.toISOString?.() ?? each]);
    return (await this.#request("GET", withQuery(`${path(stream)}/activity`, Object.fromEntries(given))))
      .activity;
  }

  /** A transmission's WAV file. @param {string} stream @param {number} id */
  async clip(stream, id) {
    const response = await this.#fetch("GET", `${path(stream, String(id), "activity")}/audio.wav`);
    return response.arrayBuffer().catch(() => {
      throw new KalrxError("the clip was cut short", 0);
    });
  }

  /**
   * Each transmission as it ends, from now on or from `after` that id. None is lost to a reconnection.
   * @param {string} stream @param {{after?: number} & Live} [options]
   */
  follow(stream, { after, reconnect = true } = {}) {
    const route = `${path(stream)}/activity`;
    this.#dialler(route, {}); // It throws where there is no WebSocket.
    /** @type {Dial} */
    const dial = (hear) =>
      this.#dialler(route, { after })((/** @type {Json} */ message) => {
        if (message.type === "activity") after = Math.min(after ?? Infinity, message.last);
        if (message.type === "heard") after = message.id;
        hear(message);
      });
    return new Feed(dial, reconnect);
  }

  /** @param {string} stream @returns {Promise<Producer>} */
  produce(stream) {
    return new Promise((resolve, reject) => {
      /** @type {Socket} */
      const socket = this.#dialler(`${path(stream)}/samples`, {})(() => resolve(new Producer(socket)));
      socket.closed.then(reject);
    });
  }

  /**
   * A private receiver that loses nothing. The flushed tail comes last.
   * @param {Json} config @param {Iterable<Chunk> | AsyncIterable<Chunk>} chunks @param {View} [view]
   * @returns {AsyncGenerator<Frame>}
   */
  async *demodulate(config, chunks, view = {}) {
    /** @type {Frame[]} */
    const frames = [];
    /** @type {{error: unknown} | undefined} */
    let outcome;
    let wake = () => {};
    /** @param {unknown} error */
    const end = (error) => {
      outcome ??= { error };
      wake();
    };
    const socket = this.#dialler(
      "/v1/demodulate",
      view,
    )((message) => {
      if (message instanceof ArrayBuffer) frames.push(decodeFrame(message));
      wake();
    });
    const send = async () => {
      await socket.say(config);
      for await (const chunk of ArrayBuffer.isView(chunks) || chunks instanceof ArrayBuffer
        ? [chunks]
        : chunks) {
        if (!socket.open) return;
        await socket.pour(chunk, () => frames.length > UNREAD_FRAMES);
      }
      await socket.say({ type: "end" });
    };
    socket.closed.then(end);
    send().catch(end);
    try {
      while (frames.length || !outcome) {
        const frame = frames.shift();
        if (frame) yield frame;
        else await new Promise((resolve) => (wake = () => resolve(null)));
      }
      if (outcome.error) throw outcome.error;
    } finally {
      socket.close();
    }
  }

  /** @param {string} route @param {Json} query */
  #address(route, query) {
    return this.#url + withQuery(route, query);
  }

  /** @param {string} route @param {Json} query @returns {Dial} */
  #dialler(route, query) {
    if (!this.#WebSocket) throw new Error("no WebSocket here: use Node 22, or node --experimental-websocket");
    const url = this.#address(route, query).replace(/^http/, "ws");
    return (hear) => {
      const protocols = ["kalrx"];
      if (this.token) {
        const base64 = btoa(String.fromCharCode(...new TextEncoder().encode(this.token)));
        protocols.push(
          `kalrx.bearer.${base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "")}`,
        );
      }
      return new Socket(new this.#WebSocket(url, protocols), hear);
    };
  }

  /** @param {string} method @param {string} route @param {Json} [body] @returns {Promise<Json>} */
  async #request(method, route, body) {
    return (await this.#fetch(method, route, body)).json().catch(() => ({}));
  }

  /** @param {string} method @param {string} route @param {Json} [body] */
  async #fetch(method, route, body) {
    if (this.token && !/^[!-~]+$/.test(this.token))
      throw new KalrxError("a token is ASCII without spaces", 401);
    /** @type {Record<string, string>} */
    const headers = body ? { "Content-Type": "application/json" } : {};
    if (this.token) headers.Authorization = `Bearer ${this.token}`;
    // A page may delete what it made as it closes.
    const request = { method, headers, body: JSON.stringify(body), keepalive: method === "DELETE" };
    const response = await fetch(this.#url + route, request).catch(() => {
      throw new KalrxError(`cannot reach a server at ${this.#url}`, 0);
    });
    if (response.ok) return response;
    const reply = await response.json().catch(() => ({}));
    throw new KalrxError(
      reply.message ?? `the server answered with HTTP ${response.status}`,
      response.status,
    );
  }
}
