/** Shortcuts. Each also has a control that Tab reaches. */
import { byId } from "../dom.js";
import { bandwidth } from "../state/tuning.js";
import { nudge } from "./receiver.js";

/** @type {Record<string, string>} */
const BUTTONS = {
  p: "listen",
  a: "side-0",
  b: "side-1",
  m: "mute",
  s: "squelch",
  r: "record",
  n: "notch",
  k: "open-bookmarks",
  i: "show-insight",
  "+": "zoom-in",
  "=": "zoom-in",
  "-": "zoom-out",
  0: "zoom-all",
  "?": "open-help",
};

/** @param {import("../state/session.js").Session} session */
export function wireKeyboard(session) {
  /** @param {number} factor */
  function widen(factor) {
    const config = session.current?.config ?? {};
    session.current?.tune({
      ...config,
      bandwidth: Number((bandwidth(config, session.stream) * factor).toPrecision(3)),
    });
  }

  /** @param {number} way */
  function seek(way) {
    const ahead = (/** @type {{config: Record<string, any>}} */ { config }) =>
      way * (config.carrier - session.current?.config.carrier);
    const [next] = session.marks.filter((mark) => ahead(mark) > 0).sort((a, b) => ahead(a) - ahead(b));
    if (next) session.visit(next);
  }

  addEventListener("keydown", (event) => {
    const target = /** @type {HTMLElement} */ (event.target);
    const key = event.key?.toLowerCase() ?? "";
    const taken = target.matches("input[type=range]")
      ? key.startsWith("arrow")
      : target.matches("input, select, textarea");
    if (taken || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]"))
      return;
    const steps = event.shiftKey ? 0.1 : 1;
    /** @type {Record<string, () => void>} */
    const actions = {
      arrowleft: () => nudge(session, -steps),
      arrowright: () => nudge(session, steps),
      "[": () => widen(1 / 1.1),
      "]": () => widen(1.1),
      ",": () => seek(-1),
      ".": () => seek(1),
      f: () => byId("frequency").focus(),
    };
    if (target.id === "scope")
      Object.assign(actions, { arrowdown: actions.arrowleft, arrowup: actions.arrowright });
    if (!(key in BUTTONS || key in actions)) return;
    event.preventDefault();
    if (key in actions) actions[key]();
    else if (!event.repeat) byId(BUTTONS[key]).click();
  });
  byId("open-help").onclick = () => byId("help-dialog", HTMLDialogElement).showModal();
}
