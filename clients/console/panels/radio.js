/** A radio's bands, gain and frequency correction. Everyone sees the band; the operator changes them. */
import { attempt, button, byId, input, notify, onSubmit, press, refill, say } from "../dom.js";
import { Latest } from "../state/latest.js";
import { frequencyText } from "../units.js";

/** @typedef {import("../state/session.js").Session} Session */

/** dB, until the radio has told its range. */
const USUAL_GAINS = [0, 50];
const [gain, ppm] = [input("radio-gain"), input("ppm")];
const dialog = byId("radio-dialog", HTMLDialogElement);
/** @type {Latest | undefined} */
let adjusting;

/** @param {Session} session */
export function wireRadio(session) {
  const latest = new Latest(
    (source) => session.alter({ source }),
    ({ message }) => notify(message),
  );
  adjusting = latest;
  /** @param {import("../state/tuning.js").Json} source */
  const adjust = (source) => latest.want(source).then(() => session.changed());
  gain.oninput = () => adjust({ gain: gain.valueAsNumber });
  byId("auto-gain").onclick = () =>
    adjust({ gain: session.stream.source.gain === undefined ? gain.valueAsNumber : null });
  const antenna = byId("antenna", HTMLSelectElement);
  antenna.onchange = () => adjust({ antenna: antenna.value });

  const dial = () => session.centre + (session.current?.config.carrier ?? 0);
  byId("open-radio").onclick = () => {
    ppm.value = session.stream.source.ppm ?? 0;
    say(
      "calibration",
      `If the station at ${frequencyText(dial())} is on frequency, its carrier gives the error.`,
    );
    dialog.showModal();
  };
  onSubmit("ppm-form", async () => {
    await session.alter({ source: { ppm: ppm.valueAsNumber || null } });
    dialog.close();
  });
  const calibrate = byId("calibrate", HTMLButtonElement);
  calibrate.onclick = async () => {
    calibrate.disabled = true;
    await attempt(async () => {
      const { mode, bandwidth, deviation } = session.current?.config ?? {};
      // FM's carrier is the mean of the whole channel.
      const keys = mode === "fm" ? { mode, bandwidth, deviation } : { mode: "am" };
      const found = await session.client.calibrate(session.name, { ...keys, frequency: dial() });
      ppm.value = String(Number(found.ppm.toFixed(2)));
      const side = found.offset < 0 ? "below" : "above";
      say(
        "calibration",
        `The carrier is ${Math.abs(found.offset).toFixed(0)} Hz ${side} the dial. Apply ${ppm.value} ppm to correct it.`,
      );
    });
    calibrate.disabled = false;
    byId("apply-ppm").focus();
  };
  onSubmit("band-form", async ({ name }) => {
    const { frequency, sample_rate, source, bands = {} } = session.stream;
    if (Object.hasOwn(bands, name) && !confirm(`Replace the band “${name}” for everyone?`)) return;
    const mode = session.preset ?? session.current?.config.mode;
    const band = {
      frequency,
      sample_rate,
      gain: source.gain ?? "auto",
      antenna: source.antenna,
      mode,
      step: session.step || undefined,
    };
    await session.client.putBand(session.name, name, { ...band, listen: dial() });
    await session.alter({ band: name });
    dialog.close();
  });
  byId("delete-band").onclick = () =>
    attempt(async () => {
      const { band } = session.stream;
      if (confirm(`Delete the band “${band}” for everyone?`))
        await session.alter({ band: null, bands: { [band]: null } });
    });
}

/** @param {Session} session */
export function drawRadio(session) {
  const { stream, status, movable } = session;
  const names = Object.keys(stream.bands ?? {});
  const control = session.role === "control";
  byId("radio").hidden = !session.found || !(movable || names.length);
  byId("front-end").hidden = !movable;
  refill(byId("bands"), names, () => names.map((name) => button(name, () => session.switchBand(name))));
  byId("bands")
    .querySelectorAll("button")
    .forEach((each, index) => {
      press(each, names[index] === stream.band);
      each.disabled = !control && names[index] !== stream.band;
    });
  if (!movable) return;
  byId("delete-band").hidden = !stream.band;
  say("delete-band", `Delete “${stream.band}”…`);

  const { gains, automatic_gain, antennas = [] } = status.radio ?? {};
  const [min, max] = gains?.length ? gains : USUAL_GAINS;
  const { gain: level, antenna } = stream.source;
  Object.assign(gain, { min, max });
  if (!adjusting?.busy && level !== undefined) gain.value = level;
  gain.ariaValueText = level === undefined ? "automatic" : `${level} dB`;
  say("radio-gain-text", level === undefined ? "auto" : `${level} dB`);
  press(byId("auto-gain"), level === undefined);
  byId("auto-gain").hidden = automatic_gain === false;
  const select = byId("antenna", HTMLSelectElement);
  byId("antennas").hidden = antennas.length < 2;
  refill(select, [antennas, antenna], () => [
    ...(antenna ? [] : [new Option("The driver’s choice", "")]),
    ...antennas.map((/** @type {string} */ name) => new Option(name, name, false, name === antenna)),
  ]);
}
