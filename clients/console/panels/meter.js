/** What is on the channel: the S-meter with the squelch's threshold on it, the tone, stereo and RDS. */
import { badge, byId, input, make, press, refill, say } from "../dom.js";
import { bandwidth } from "../state/tuning.js";
import { clamp } from "../units.js";
import { fresh } from "./insight.js";

/** @typedef {import("../state/session.js").Session} Session */

/** dB over the noise. An S-unit is 6 dB, and no radio here is calibrated, so S0 is the noise. */
const [S9, FULL] = [54, 84];
const threshold = input("threshold");
const tone = byId("tone", HTMLSelectElement);

/** @param {Session} session */
export function wireMeter(session) {
  /** @param {import("../state/tuning.js").Json} keys */
  const change = (keys) => session.current?.tune({ ...session.current.config, ...keys });
  threshold.oninput = () => {
    session.squelch = true;
    change({ squelch_db: threshold.valueAsNumber || undefined });
  };
  tone.onchange = () => {
    const coded = /[NI]$/.test(tone.value);
    session.squelch ||= Boolean(tone.value);
    change({ ctcss: Number(tone.value) || undefined, dcs: coded ? tone.value : undefined });
  };
  byId("stereo").onclick = () => change({ stereo: session.current?.config.stereo ? undefined : true });
}

/** The controls, which follow the config. @param {Session} session */
export function drawSquelch({ current, stream, squelch, signalling }) {
  const config = current?.config ?? {};
  const { squelch_db: level, ctcss, dcs, mode, message } = config;
  const text = level === undefined ? "automatic" : `${level} dB`;
  Object.assign(threshold, { value: level ?? 0, ariaValueText: text, disabled: Boolean(message) });
  byId("meter").dataset.squelch = String(squelch);
  say("threshold-text", current ? `Squelch ${squelch ? text : "off"}` : "");

  const width = current && mode === "fm" && !message ? bandwidth(config, stream) : 0;
  byId("tones").hidden = width < 1000 || width > 8000;
  byId("broadcast").hidden = width < 10_000;
  press(byId("stereo"), Boolean(config.stereo));
  const chosen = String(ctcss || dcs || "");
  const values = [...new Set(["", ...signalling.map(String), chosen])];
  refill(tone, values, () => values.map((value) => make("option", { value }, toneText(value) || "Any tone")));
  if (tone.value !== chosen) tone.value = chosen;
}

/** @param {string | number | null} [value] */
const toneText = (value) =>
  !value ? "" : Number(value) ? `CTCSS ${Number(value).toFixed(1)} Hz` : `DCS ${value}`;

/** The readings, which follow the status. @param {Session} session */
export function drawMeter({ current }) {
  const { status } = fresh(current);
  const level = status.cnr_db ?? status.snr_db;
  const shown = clamp(level ?? 0, 0, FULL);
  const units = level > S9 + 2 ? `S9+${Math.round(level - S9)}` : `S${Math.round(shown / 6)}`;
  const text = Number.isFinite(level) ? `${units} · ${Math.max(level, 0)} dB over noise` : "";
  const bar = byId("level");
  bar.dataset.signal = String(Boolean(status.signal));
  Object.assign(bar, { value: shown, ariaValueText: text || "no reading" });
  say("level-text", text);
  const heard = toneText(status.ctcss ?? status.dcs);
  badge("tone-heard", heard || "No tone heard", heard ? "good" : "idle");
  badge(
    "pilot",
    !current?.config.stereo ? "" : status.stereo ? "Pilot locked" : "No pilot",
    status.stereo ? "good" : "idle",
  );
  say("rds-name", status.rds?.name ?? "");
  say("rds-text", status.rds?.text ?? "");
}
