/** The list of what a monitored stream has heard, with its switches. */
import { attempt, button, byId, download, input, make, press, say } from "../dom.js";
import { frequencyText } from "../units.js";
import { Heard, hertzOf } from "./heard.js";
import { Outlines } from "./outlines.js";
import { Playlist } from "./playlist.js";

/**
 * @typedef {import("../state/tuning.js").Json} Json
 * @typedef {import("../state/session.js").Session} Session
 */

/** @type {Record<string, Json>} */
const CONFIGS = {
  am: { preset: "airband" },
  fm: { preset: "fm-voice" },
  usb: { preset: "ssb-voice" },
  lsb: { preset: "ssb-voice", mode: "lsb" },
  cw: { preset: "cw" },
};

/** @param {Json} entry */
const placeOf = (entry) => frequencyText(entry.channel ?? Math.round(hertzOf(entry) / 100) * 100);

/** @param {Json} entry */
const modeOf = ({ mode }) => (mode === "unknown" ? mode : mode.toUpperCase());

/** @param {Json} entry */
function sought(entry) {
  const words = input("activity-filter").value.toLowerCase().split(/\s+/);
  const text = [entry.name, placeOf(entry), entry.mode].join(" ").toLowerCase();
  return words.every((word) => text.includes(word));
}

/** @param {Json} entry */
function configOf(entry) {
  const wide = entry.mode === "fm" && entry.bandwidth > 100e3;
  return {
    ...(wide ? { preset: "broadcast-fm" } : CONFIGS[entry.mode]),
    frequency: Math.round(hertzOf(entry) / 10) * 10,
  };
}

/** @param {string} iso */
function timeText(iso) {
  const time = new Date(iso);
  const today = time.toDateString() === new Date().toDateString();
  const day = today ? "" : `${time.toLocaleDateString([], { month: "short", day: "numeric" })} `;
  return day + time.toLocaleTimeString([], { hourCycle: "h23" });
}

export class Activity {
  #session;
  #heard;
  #playlist;
  /** Rows stay as they are, and with them the keyboard's place and the scroll. @type {Map<Json, HTMLElement>} */
  #rows = new Map();

  /** @param {Session} session @param {import("../audio/player.js").Player} player */
  constructor(session, player) {
    const heard = new Heard(session);
    const playlist = new Playlist(player, ({ id }) => session.client.clip(heard.stream, id));
    this.#session = session;
    this.#heard = heard;
    this.#playlist = playlist;
    this.outlines = new Outlines(session, heard, playlist);
    let stream = "";
    heard.addEventListener("change", () => {
      if (stream !== heard.stream) playlist.stop();
      stream = heard.stream;
    });
    heard.addEventListener("heard", (event) => {
      const entry = /** @type {CustomEvent} */ (event).detail;
      if (sought(entry)) playlist.offer(entry);
    });
    session.addEventListener("change", () => this.#drawState());
    for (const part of [heard, playlist]) part.addEventListener("change", () => this.#draw());
    input("activity-filter").oninput = () => this.#draw();
    byId("follow").onclick = () => (playlist.following ? playlist.stop() : playlist.follow());
    byId("skip").onclick = () => playlist.next();
    byId("earlier").onclick = () => attempt(() => heard.earlier());
    byId("monitor").onclick = () => {
      const monitor = !session.stream.monitor;
      const set = Object.keys(session.stream.monitor ?? {}).join(", ");
      if (!set || confirm(`Stop monitoring, and forget the monitor’s settings (${set})?`))
        attempt(() => session.alter({ monitor }));
    };
  }

  #drawState() {
    const { stream, status, role, found } = this.#session;
    const { live, entries, error } = this.#heard;
    const { following, current, waiting, behind, skipped } = this.#playlist;
    byId("monitor").hidden = !found || role !== "control";
    press(byId("monitor"), Boolean(stream.monitor));
    byId("activity").hidden = !this.#heard.stream;
    byId("follow").ariaChecked = String(following);
    byId("skip", HTMLButtonElement).disabled = !current;
    const names = live.map((entry) => entry.name ?? placeOf(entry));
    say("on-air", live.length ? `On the air: ${names.join(", ")}` : "Nothing is on the air.");
    byId("on-air").classList.toggle("ours", live.length > 0);
    const queue = waiting.length ? ` ${waiting.length} waiting, ${behind.toFixed(0)} s.` : "";
    const playing = current
      ? `Playing ${current.name ?? placeOf(current)}.${queue}`
      : "Waiting for the next.";
    const idle = entries.length ? "Follow plays each in turn." : "Each transmission is listed as it ends.";
    const fault = error || status.monitor?.error;
    const lost = following && skipped ? ` ${skipped} skipped to keep up.` : "";
    say("activity-note", fault || (following || current ? playing + lost : idle));
    byId("activity-note").classList.toggle("bad", Boolean(fault));
  }

  #draw() {
    this.#drawState();
    const { entries, more } = this.#heard;
    const list = byId("activity-list");
    const old = this.#rows;
    this.#rows = new Map(entries.map((entry) => [entry, old.get(entry) ?? this.#row(entry)]));
    for (const [entry, row] of old) if (!this.#rows.has(entry)) row.remove();
    let place = list.firstElementChild;
    for (const [entry, row] of this.#rows) {
      if (row === place) place = row.nextElementSibling;
      else list.insertBefore(row, place);
      row.hidden = !sought(entry);
      press(/** @type {Element} */ (row.firstElementChild), entry.id === this.#playlist.current?.id);
    }
    byId("earlier").hidden = !more;
  }

  /** @param {Json} entry */
  #row(entry) {
    const { client } = this.#session;
    const [place, time] = [placeOf(entry), timeText(entry.time)];
    const name = entry.name ?? place;
    const facts = [
      entry.name && place,
      time,
      `${entry.duration.toFixed(1)} s`,
      `${Math.round(entry.snr_db)} dB`,
    ];
    const play = button("", () => this.#playlist.toggle(entry), `Play ${name} at ${time}`);
    const tune = button("", () => this.#session.go(configOf(entry)), `Tune to ${name}`);
    const file = `${entry.time.replace(/[-:]|\.\d+/g, "")}_${Math.round(hertzOf(entry))}Hz_${entry.mode}.wav`;
    const save = button(
      "Save",
      async () =>
        download(file, new Blob([await client.clip(this.#heard.stream, entry.id)], { type: "audio/wav" })),
      `Save ${name} at ${time}`,
    );
    play.className = "play";
    Object.assign(tune, { className: "place", title: `Tune to ${name}` });
    tune.append(
      make("b", {}, name),
      make("span", { className: "badge" }, modeOf(entry)),
      make("small", { className: "note" }, facts.filter(Boolean).join(" · ")),
    );
    return make("li", {}, play, tune, save);
  }
}
