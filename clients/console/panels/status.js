/** The header, and the notice that covers the band when there is nothing to see. */
import { badge, button, byId, make, refill, say } from "../dom.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {object} Condition
 * @property {string} word
 * @property {"good" | "warn" | "bad" | "idle"} tone
 * @property {[string, string]} [notice] A title and a sentence.
 * @property {Record<string, () => unknown>} [actions]
 */

const OVERLOADED = "the server cannot keep up with this stream, so the sound has gaps";

/** @param {string} id */
const opens = (id) => () => byId(id).click();

/** @param {Session} session @param {import("../../kalrx.js").Feed} [spectrum] @returns {Condition} */
function condition(session, spectrum) {
  const { connection, status, name } = session;
  if (connection === "loading")
    return {
      word: "Loading",
      tone: "idle",
      notice: ["Loading", "A server’s first start can take a minute."],
    };
  if (connection === "locked") {
    const actions = { "Enter a token": opens("open-token") };
    return { word: "Locked", tone: "warn", notice: ["A token is needed", session.problem], actions };
  }
  if (connection === "offline" || session.current?.feed?.state === "reconnecting") {
    const text = "The server is out of reach. Listening will resume by itself, tuned as it was.";
    return { word: "Reconnecting", tone: "warn", notice: ["Reconnecting", text] };
  }
  if (!session.found) return absent(session);
  if (status.state === "live") {
    /** @type {Condition["notice"]} */
    const notice = spectrum?.error ? ["No spectrum", spectrum.error.message] : undefined;
    if (status.overloaded) return { word: "Overloaded", tone: "bad", notice };
    if (status.warnings?.length) return { word: "Check the source", tone: "warn", notice };
    return { word: "Live", tone: notice ? "warn" : "good", notice };
  }
  /** @type {Record<string, [string, string]>} */
  const notices = {
    waiting: ["Waiting for samples", `Nothing is sending to “${name}”. kalrx feed can.`],
    connecting: ["Connecting to the source", status.error ?? ""],
    silent: ["The source is silent", "It has sent no samples for a while."],
    ended: ["The source has ended", "It has no more samples."],
    failed: ["The source failed", status.error ?? ""],
  };
  const word = String(status.state ?? "loading").replace(/./, (first) => first.toUpperCase());
  return {
    word,
    tone: status.state === "failed" ? "bad" : "warn",
    notice: notices[status.state] ?? [word, ""],
  };
}

/** @param {Session} session @returns {Condition} */
function absent(session) {
  const [first] = session.streams;
  const control = session.role === "control";
  /** @type {Condition["actions"]} */
  const actions = {};
  if (first) actions[`Go to “${first.name}”`] = () => session.open({ stream: first.name, receivers: [] });
  else if (control)
    actions["Start a simulated band"] = async () => {
      await session.client.putStream("demo", { frequency: 7_100_000, source: { kind: "simulator" } });
      await session.open({ stream: "demo", receivers: [] });
    };
  if (control)
    Object.assign(actions, { "Play a recording": opens("open-file"), "Add a stream": opens("open-streams") });
  const advice = control
    ? "Try the simulated band, drop a recording here, or add your radio."
    : "Its operator can add one.";
  /** @type {[string, string]} */
  const notice = session.name
    ? [`There is no stream “${session.name}”`, "It will play if it appears."]
    : ["This server has no streams yet", advice];
  return { word: "No stream", tone: "idle", notice, actions };
}

/** @param {Session} session @param {import("../../kalrx.js").Feed} [spectrum] */
export function drawStatus(session, spectrum) {
  const { word, tone, notice, actions = {} } = condition(session, spectrum);
  badge("connection", session.role === "listen" && !notice ? `${word} · listen only` : word, tone);
  const { overloaded, warnings = [] } = session.connection === "online" ? session.status : {};
  const troubles = [...(overloaded ? [OVERLOADED] : []), ...warnings];
  say("troubles", troubles.map((each) => `${each[0].toUpperCase()}${each.slice(1)}.`).join(" "));
  byId("troubles").hidden = !troubles.length;
  byId("notice").hidden = !notice;
  for (const id of ["scope", "marks", "zoom"]) byId(id).inert = Boolean(notice);
  say("notice-title", notice?.[0] ?? "");
  say("notice-text", notice?.[1] ?? "");
  refill(byId("notice-actions"), Object.keys(actions), () =>
    Object.entries(actions).map(([text, action], index) =>
      Object.assign(button(text, action), { className: index ? "" : "primary" }),
    ),
  );

  const select = byId("stream", HTMLSelectElement);
  const names = session.streams.map(({ name }) => name);
  refill(select, names, () => names.map((value) => make("option", { value }, value)));
  select.hidden = !names.length;
  if (select.value !== session.name) select.value = session.name;
  select.onchange = () => session.open({ stream: select.value, receivers: [] });
  document.title = session.name ? `${session.name} · kalrx` : "kalrx";
}
