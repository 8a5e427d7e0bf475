/** Listen, the A/B switch, volume, AGC, squelch and record. */
import { attempt, byId, input, press, say } from "../dom.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {import("../audio/player.js").Player} Player
 */

/** @param {Session} session @param {Player} player */
export function wireListening(session, player) {
  let stopped = false;
  byId("listen").onclick = () => {
    stopped = player.playing;
    attempt(() => (stopped ? player.stop() : player.start()));
  };
  // Whoever clicks a signal or a side wants to hear it, unless they have pressed Stop.
  for (const id of ["scope", "marks", "sides"])
    byId(id).addEventListener("click", () => stopped || attempt(() => player.start()));
  for (const side of [0, 1]) byId(`side-${side}`).onclick = () => player.choose(side);
  const volume = input("volume");
  volume.oninput = () => player.setVolume(volume.valueAsNumber);
  player.setVolume(volume.valueAsNumber);
  const agc = byId("agc", HTMLSelectElement);
  agc.onchange = () => {
    session.agc = agc.value;
  };
  byId("squelch").onclick = () => {
    session.squelch = !session.squelch;
    session.changed();
  };
  byId("record").onclick = () =>
    attempt(() => player.record(`${Math.round(session.centre + (session.current?.config.carrier ?? 0))}Hz`));
  addEventListener("beforeunload", (event) => player.recorder && event.preventDefault());
}

/** @param {Session} session @param {Player} player */
export function drawListening({ current, squelch }, player) {
  const { playing, side, recorder } = player;
  const lacking = current?.twinError ?? "";
  if (lacking && side) return player.choose(0);
  say("listen", playing ? "Stop" : "Listen");
  byId("listen").classList.toggle("primary", !playing);
  for (const each of [0, 1]) press(byId(`side-${each}`), side === each);
  byId("side-1", HTMLButtonElement).disabled = Boolean(lacking);
  document.documentElement.dataset.side = String(side);
  press(byId("squelch"), squelch);
  press(byId("record"), Boolean(recorder));
  const seconds = Math.floor(recorder?.seconds ?? 0);
  say(
    "record",
    recorder ? `Save ${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}` : "Record",
  );

  const delays = [current?.feed, current?.twin].map((feed) => feed?.receiver.delay ?? 0);
  const latency = Math.max(...delays) + player.latency(current?.id ?? 0);
  const delay = latency ? ` About ${Math.round(latency * 200) * 5}\u00a0ms from sample to speaker.` : "";
  const invitation = "Press Listen, then switch between the two to hear the difference.";
  const hint = playing ? `Same signal, passband and loudness.${delay}` : invitation;
  byId("hint").classList.toggle("bad", Boolean(lacking));
  say("hint", lacking ? `No conventional receiver: ${lacking}` : hint);
}
