/** The visitor's bookmarks, kept in the browser and shared by its tabs. It emits "change". */
import { frequencyOf, readRows, writeRows } from "../files/chirp.js";

/** @typedef {import("../files/chirp.js").Row} Row */

const KEY = "kalrx.bookmarks.v1";
const MOST = 5000;

export class Bookmarks extends EventTarget {
  /** By frequency. @type {Row[]} */
  rows = [];
  /** Counts the changes. */
  revision = 0;

  constructor() {
    super();
    const reload = () => {
      try {
        this.#show(this.#stored());
      } catch {} // A change says why.
    };
    addEventListener("storage", ({ key }) => key === KEY && reload());
    reload();
  }

  /** Gives how many were new. None replaces an old one. @param {Row[]} rows */
  add(rows) {
    const old = this.#stored();
    const all = new Map([...old, ...rows].map((row) => [JSON.stringify(row), row]));
    if (all.size > MOST) throw new Error(`that would make ${all.size} bookmarks, and the limit is ${MOST}`);
    this.#save([...all.values()].sort((a, b) => frequencyOf(a) - frequencyOf(b)));
    return all.size - old.length;
  }

  /** @param {Row} row */
  remove(row) {
    this.#save(this.#stored().filter((each) => JSON.stringify(each) !== JSON.stringify(row)));
  }

  #stored() {
    const text = localStorage.getItem(KEY);
    return text ? readRows(text) : [];
  }

  /** @param {Row[]} rows */
  #save(rows) {
    const text = writeRows(rows);
    const checked = readRows(text);
    localStorage.setItem(KEY, text);
    this.#show(checked);
  }

  /** @param {Row[]} rows */
  #show(rows) {
    this.rows = rows;
    this.revision++;
    this.dispatchEvent(new Event("change"));
  }
}
