/** Listen, the A/B switch, volume, AGC, notch, squelch and record. */
import { attempt, byId, input, press, say } from "../dom.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {import("../audio/player.js").Player} Player
 */

/** The conventional receiver's sound keeps coming for this long after it was last heard. */
const COMPARING_MS = 20_000;

/** @param {Session} session @param {Player} player */
export function wireListening(session, player) {
  let [stopped, side, lingering] = [false, 0, 0];
  player.addEventListener("change", () => {
    if (player.side !== side) {
      side = player.side;
      session.comparing = true;
      clearTimeout(lingering);
      if (!side)
        lingering = setTimeout(() => {
          session.comparing = false;
          session.changed();
        }, COMPARING_MS);
    }
    session.playing = player.playing;
    session.changed();
  });
  byId("listen").onclick = () => {
    stopped = player.playing;
    attempt(() => (stopped ? player.stop() : player.start()));
  };
  // Whoever clicks a signal or a side wants to hear it, unless they have pressed Stop.
  for (const id of ["scope", "marks", "sides", "bands", "bookmark-list"])
    byId(id).addEventListener("click", () => stopped || attempt(() => player.start()));
  for (const side of [0, 1]) byId(`side-${side}`).onclick = () => player.choose(side);
  const volume = input("volume");
  volume.oninput = () => player.setVolume(volume.valueAsNumber);
  player.setVolume(volume.valueAsNumber);
  const agc = byId("agc", HTMLSelectElement);
  agc.onchange = () => {
    session.agc = agc.value;
  };
  const pitch = input("notch-pitch");
  /** @param {number} frequency */
  const notch = (frequency) => Object.assign(session.current?.notch ?? {}, { frequency });
  pitch.oninput = () => notch(pitch.valueAsNumber);
  byId("notch").onclick = () => notch(session.current?.notch.frequency ? 0 : pitch.valueAsNumber);
  byId("squelch").onclick = () => {
    session.squelch = !session.squelch;
    session.changed();
  };
  byId("record").onclick = () =>
    attempt(() => {
      const name = `${Math.round(session.centre + (session.current?.config.carrier ?? 0))}Hz`;
      return player.record(name, session.channels.some(({ config }) => config.stereo) ? 2 : 1);
    });
  addEventListener("beforeunload", (event) => player.recorder && event.preventDefault());
}

/** @param {Session} session @param {Player} player */
export function drawListening({ current, squelch, comparing }, player) {
  const { playing, side, recorder } = player;
  const lacking = current?.twinError ?? "";
  if (lacking && side) return player.choose(0);
  say("listen", playing ? "Stop" : "Listen");
  byId("listen").classList.toggle("primary", !playing);
  for (const each of [0, 1]) press(byId(`side-${each}`), side === each);
  byId("side-1", HTMLButtonElement).disabled = Boolean(lacking);
  document.documentElement.dataset.side = String(side);
  press(byId("squelch"), squelch);
  const pitch = input("notch-pitch");
  if (current?.notch.frequency) pitch.valueAsNumber = current.notch.frequency;
  press(byId("notch"), Boolean(current?.notch.frequency));
  say("notch-text", `${pitch.value} Hz`);
  press(byId("record"), Boolean(recorder));
  const seconds = Math.floor(recorder?.seconds ?? 0);
  say(
    "record",
    recorder ? `Save ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}` : "Record",
  );

  const delays = [current?.feed, comparing ? current?.twin : undefined].map(
    (feed) => feed?.receiver.delay ?? 0,
  );
  const latency = Math.max(...delays) + player.latency(current?.id ?? 0);
  const delay = latency ? ` About ${Math.round(latency * 200) * 5}\u00a0ms from sample to speaker.` : "";
  const invitation = "Press Listen, then switch between the two to hear the difference.";
  const hint = playing ? `Same signal, passband and loudness.${delay}` : invitation;
  byId("hint").classList.toggle("bad", Boolean(lacking));
  say("hint", lacking ? `No conventional receiver: ${lacking}` : hint);
}
