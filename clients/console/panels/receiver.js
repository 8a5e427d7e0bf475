/** The chosen receiver's controls. */
import { attempt, button, byId, input, onSubmit, press, refill, say } from "../dom.js";
import { MAX_RECEIVERS } from "../state/session.js";
import { bandwidth, MODES, onTheDial, spelledOut, wholeBand } from "../state/tuning.js";
import { digits, frequencyText, parseFrequency, roundStep, unitFor } from "../units.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {import("../state/tuning.js").Json} Json
 */

/** @type {Record<string, string>} */
const TITLES = {
  baseband: "Base",
  "broadcast-am": "Broadcast AM",
  airband: "Airband",
  "ssb-voice": "SSB voice",
  "ssb-data": "SSB data",
  "fm-voice": "FM voice",
  "fm-voice-wide": "FM voice, wide",
  "narrow-fm": "FM data",
  "broadcast-fm": "Broadcast FM",
};
const title = (/** @type {string} */ name) =>
  Object.hasOwn(TITLES, name) ? TITLES[name] : name.toUpperCase();

/** @param {Session} session */
const dialUnit = ({ centre, stream }) => unitFor(Math.abs(centre) + stream.sample_rate / 2);

/** Tune by steps that suit the zoom. @param {Session} session @param {number} steps */
export function nudge(session, steps) {
  const step = roundStep((session.view.high - session.view.low) / 2000);
  if (session.current) session.tuneTo(session.current.config.carrier + steps * step);
}

/** @param {Session} session */
export function wireReceiver(session) {
  const frequency = input("frequency");
  onSubmit("dial", () => {
    const offset = parseFrequency(frequency.value, dialUnit(session)[1]) - session.centre;
    const { low, high } = wholeBand(session.stream);
    const [from, to] = [low, high].map((edge) => frequencyText(session.centre + edge));
    if (offset < low || offset > high) throw new Error(`This stream covers ${from} to ${to}.`);
    byId("scope").focus();
    session.tuneTo(offset);
  });
  frequency.onfocus = () => frequency.select();
  frequency.onblur = () => session.changed();
  byId("down").onclick = () => nudge(session, -1);
  byId("up").onclick = () => nudge(session, 1);
  for (const key of ["low_cut", "bandwidth"]) {
    const field = input(key);
    field.onchange = () =>
      session.current?.tune({
        ...session.current.config,
        [key]: field.value ? field.valueAsNumber : undefined,
      });
    field.onblur = () => session.changed();
  }
  byId("mute").onclick = () => {
    if (session.current) session.current.muted = !session.current.muted;
    session.changed();
  };
  byId("remove").onclick = () => session.current && session.remove(session.current);

  const dialog = byId("config-dialog", HTMLDialogElement);
  byId("open-config").onclick = () => {
    const config = onTheDial(session.current?.config ?? {}, session.stream);
    byId("config", HTMLTextAreaElement).value = JSON.stringify(config, null, 2);
    dialog.showModal();
  };
  onSubmit("config-form", (fields) => {
    const config = spelledOut(JSON.parse(fields.config) ?? {}, session.stream, session.presets);
    if (!MODES.includes(config.mode)) throw new Error(`mode: should be one of ${MODES.join(", ")}`);
    dialog.close();
    attempt(() => session.current?.tune(config));
  });
}

/** @param {Session} session */
export function drawReceiver(session) {
  const { current, stream, presets } = session;
  byId("receiver", HTMLFieldSetElement).disabled = !current;
  drawTabs(session);
  const config = current?.config ?? {};

  /** @param {string} id @param {Record<string, Json>} choices */
  function offer(id, choices) {
    const names = Object.keys(choices);
    const choose = (/** @type {string} */ name) => {
      const { carrier, lag, mode, message } = session.current?.config ?? {};
      // A preset for SSB is no reason to change sidebands.
      const sideband = name.startsWith("ssb-") && mode === "lsb" ? { mode } : {};
      session.current?.tune({ ...choices[name], ...sideband, carrier, lag: message ? undefined : lag });
    };
    refill(byId(id), names, () => names.map((name) => button(title(name), () => choose(name))));
    names.forEach((name, index) => {
      press(
        byId(id).children[index],
        Object.entries(choices[name]).every(([key, value]) => config[key] === value),
      );
    });
  }
  offer("modes", Object.fromEntries(MODES.map((mode) => [mode, { mode }])));
  offer("presets", presets);

  const [unit, scale] = dialUnit(session);
  say("unit", current ? unit : "");
  show("frequency", current ? digits(session.centre + config.carrier, scale, scale > 1 ? 1 : 0.01) : "");
  show("low_cut", current ? (config.low_cut ?? 0) : "");
  show("bandwidth", current ? bandwidth(config, stream) : "");
  press(byId("mute"), Boolean(current?.muted));
  byId("remove", HTMLButtonElement).disabled = session.channels.length < 2;
  say("fault", current?.error ?? "");
  const effect = session.role === "control" ? "retunes it for everyone" : "gives you a copy of your own";
  const own = current ? "This receiver is yours alone. The page’s address shares its tuning." : "";
  say("ownership", current?.shared ? `This receiver is shared. A change ${effect}.` : own);
}

/** What is being typed is left alone. @param {string} id @param {string | number} value */
function show(id, value) {
  if (input(id) !== document.activeElement) input(id).value = String(value);
}

/** @param {Session} session */
function drawTabs(session) {
  const { channels, current } = session;
  const names = channels.map(({ shared, config, muted }, index) => {
    return `${index + 1} · ${shared ?? title(String(config.mode))}${muted ? " (muted)" : ""}`;
  });
  const add = () => {
    const free = session.marks.find(({ config }) =>
      channels.every((each) => each.config.carrier !== config.carrier),
    );
    session.add(free?.config ?? { ...session.current?.config });
  };
  refill(byId("tabs"), [names, channels.map(({ id }) => id), current?.id], () => [
    ...channels.map((channel, index) => {
      const tab = button(names[index], () => {
        session.current = channel;
        session.changed();
      });
      press(tab, channel === current);
      return tab;
    }),
    ...(channels.length < MAX_RECEIVERS ? [button("+ Add receiver", add, "Add receiver")] : []),
  ]);
}
