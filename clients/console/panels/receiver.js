/** The chosen receiver's controls. */
import { attempt, button, byId, input, make, onSubmit, press, refill, say } from "../dom.js";
import { MAX_RECEIVERS } from "../state/session.js";
import { AIR_STEP, airChannel, bandwidth, MODES, onTheDial, snapped, spelledOut } from "../state/tuning.js";
import { digits, parseFrequency, roundStep, unitFor } from "../units.js";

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
const STEPS = [0, 10, 100, 1000, 5000, 6250, AIR_STEP, 9000, 10_000, 12_500, 25_000, 100_000];
const title = (/** @type {string} */ name) =>
  Object.hasOwn(TITLES, name) ? TITLES[name] : name.toUpperCase();

/** @param {Session} session */
const dialUnit = ({ centre, stream }) => unitFor(Math.abs(centre) + stream.sample_rate / 2);

/** To the next channel, or by a step that suits the zoom. @param {Session} session @param {number} steps */
export function nudge(session, steps) {
  const { current, centre, step, view } = session;
  if (!current) return;
  const { carrier } = current.config;
  if (step && Number.isInteger(steps))
    session.tuneTo(snapped(centre + carrier + steps * (step / 2 + 1), step) - centre);
  else session.tuneTo(carrier + steps * (step || roundStep((view.high - view.low) / 2000)));
}

/** @param {Session} session */
export function wireReceiver(session) {
  const frequency = input("frequency");
  onSubmit("dial", async () => {
    const typed = parseFrequency(frequency.value, dialUnit(session)[1]);
    const wanted = session.step === AIR_STEP ? airChannel(typed) : typed;
    await session.go({ frequency: wanted });
    byId("scope").focus();
  });
  const step = byId("step", HTMLSelectElement);
  step.onchange = () => {
    session.step = Number(step.value);
  };
  byId("save-shared").onclick = () =>
    attempt(async () => {
      const { config = {}, origin: name } = session.current ?? {};
      if (!name || !confirm(`Replace “${name}” with this tuning, for everyone?`)) return;
      await session.client.putReceiver(session.name, name, onTheDial(config, session.stream));
      await session.refresh();
      session.visit({ name, config, shared: true });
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

  /** @param {string} id @param {Record<string, Json>} choices @param {string} [chosen] */
  function offer(id, choices, chosen) {
    const names = Object.keys(choices);
    const choose = (/** @type {string} */ name) => {
      const { carrier, lag, mode, message, squelch_db } = session.current?.config ?? {};
      // A preset for SSB is no reason to change sidebands.
      const sideband = name.startsWith("ssb-") && mode === "lsb" ? { mode } : {};
      const kept = { carrier, squelch_db, lag: message ? undefined : lag };
      const stereo = name === "broadcast-fm" || undefined;
      session.current?.tune({ ...choices[name], ...sideband, ...kept, stereo });
    };
    refill(byId(id), names, () => names.map((name) => button(title(name), () => choose(name))));
    for (const [index, name] of names.entries()) press(byId(id).children[index], name === chosen);
  }
  offer("modes", Object.fromEntries(MODES.map((mode) => [mode, { mode }])), config.mode);
  offer("presets", presets, session.preset);

  const [unit, scale] = dialUnit(session);
  say("unit", current ? unit : "");
  show("frequency", current ? digits(session.centre + config.carrier, scale, scale > 1 ? 1 : 0.01) : "");
  input("frequency").style.setProperty("--digits", String(input("frequency").value.length));
  const step = byId("step", HTMLSelectElement);
  const steps = [...new Set([...STEPS, session.step])].sort((a, b) => a - b);
  const stepText = (/** @type {number} */ hertz) =>
    !hertz ? "Auto" : hertz < 1000 ? `${hertz} Hz` : `${Number((hertz / 1000).toFixed(2))} kHz`;
  refill(step, steps, () => steps.map((each) => make("option", { value: String(each) }, stepText(each))));
  if (step.value !== String(session.step)) step.value = String(session.step);
  show("low_cut", current ? (config.low_cut ?? 0) : "");
  show("bandwidth", current ? bandwidth(config, stream) : "");
  press(byId("mute"), Boolean(current?.muted));
  byId("remove", HTMLButtonElement).disabled = session.channels.length < 2;
  const waiting = "Parked: the radio is on another band. This receiver plays again when it returns.";
  say("fault", current?.feed?.receiver.parked ? waiting : (current?.error ?? ""));
  const origin = session.shared.some(({ name }) => name === current?.origin) ? current?.origin : undefined;
  const own = origin ? `This copy of “${origin}” is yours alone.` : "";
  say("ownership", current?.shared ? "This receiver is shared. A change gives you a copy of your own." : own);
  byId("save-shared").hidden = !origin || session.role !== "control";
}

/** What is being typed is left alone. @param {string} id @param {string | number} value */
function show(id, value) {
  if (input(id) !== document.activeElement) input(id).value = String(value);
}

/** @param {Session} session */
function drawTabs(session) {
  const { channels, current } = session;
  const names = channels.map(({ shared, config, muted, feed }, index) => {
    const state = feed?.receiver.parked ? " (parked)" : muted ? " (muted)" : "";
    return `${index + 1} · ${shared ?? title(String(config.mode))}${state}`;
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
