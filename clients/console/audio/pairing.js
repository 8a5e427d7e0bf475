/** Lines up kalrx's estimate with its twin's, sample for sample, so that a switch neither skips nor repeats. */

/**
 * @typedef {{rate: number, sides: Float32Array[]}} Pair
 *   Side 0 is kalrx and side 1 is conventional. In stereo, 2 and 3 are their (L − R) / 2.
 * @typedef {{start: number, rate: number, estimate?: Float32Array, side?: Float32Array}} Run
 */

/** How far kalrx may be ahead before the twin is taken as silent. */
const PATIENCE_SECONDS = 0.2;
/** How much of the twin is kept while kalrx, with a long lag, is behind. */
const KEPT_SECONDS = 2.5;

/** @param {Run} run */
const endOf = (run) => run.start + (run.estimate?.length ?? 0);

export class Pairing {
  /** @type {Run[][]} */
  #queues = [[], []];
  #next = 0;

  /** @param {0 | 1} side @param {Run} run @param {boolean} twinned Whether to wait for side 1. @returns {Pair | undefined} */
  add(side, run, twinned) {
    if (!run.estimate?.length) return;
    if (!twinned) this.#queues[1].length = 0;
    const queue = this.#queues[side];
    const last = queue.at(-1);
    if (last?.rate !== run.rate || endOf(last) !== run.start) {
      queue.length = 0;
      if (side === 0) this.#next = run.start;
    }
    queue.push(run);
    while (queue.length > 1 && run.start - queue[0].start > KEPT_SECONDS * run.rate) queue.shift();

    const [lead, twin] = this.#queues.map((each) => each.at(-1));
    if (!lead) return;
    const { rate } = lead;
    const overdue = endOf(lead) - Math.round(PATIENCE_SECONDS * rate);
    const ready = twinned && twin?.rate === rate ? Math.max(endOf(twin), overdue) : Infinity;
    const [from, to] = [this.#next, Math.min(endOf(lead), ready)];
    if (to <= from) return;
    this.#next = to;
    const names = /** @type {const} */ (["estimate", "side"]).slice(0, lead.side ? 2 : 1);
    return {
      rate,
      sides: names.flatMap((name) => this.#queues.map((each) => cut(each, name, rate, from, to))),
    };
  }
}

/**
 * Zeros stand for what is missing.
 * @param {Run[]} queue @param {"estimate" | "side"} name @param {number} rate @param {number} from @param {number} to
 */
function cut(queue, name, rate, from, to) {
  const out = new Float32Array(to - from);
  while (queue.length > 1 && endOf(queue[0]) <= from) queue.shift();
  for (const run of queue) {
    if (run.rate !== rate || !run[name] || run.start >= to || endOf(run) <= from) continue;
    const part = run[name].subarray(Math.max(from - run.start, 0), to - run.start);
    out.set(part, Math.max(run.start - from, 0));
  }
  return out;
}
