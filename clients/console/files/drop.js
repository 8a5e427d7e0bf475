/** Opening a recording, by dropping it or choosing it. */
import { attempt, byId, input, onSubmit, say } from "../dom.js";
import { streamKeys } from "../panels/streams.js";
import { openRecording } from "./recording.js";
import { Tape } from "./tape.js";

/** @param {import("../state/session.js").Session} session @param {import("../audio/player.js").Player} player */
export function wireRecordings(session, player) {
  const dialog = byId("raw-dialog", HTMLDialogElement);
  const picker = input("file");
  /** @type {Tape | undefined} */
  let tape;

  /** @param {Awaited<ReturnType<typeof openRecording>>} recording */
  async function play(recording) {
    const taken = (await session.client.streams()).map(({ name }) => name);
    const stem = [...recording.name.replace(/[\p{C}\p{Z}/]/gu, " ")].slice(0, 56).join("");
    let stream = stem;
    for (let copy = 2; taken.includes(stream); copy++) stream = `${stem} (${copy})`;
    const next = new Tape(session.client, stream, recording);
    await next.create();
    dialog.close();
    tape?.stop();
    tape = next;
    attempt(() => next.play().finally(() => next === tape && next.stop()));
    attempt(() => player.start());
    await session.open({ stream, receivers: [] });
  }

  /** @param {File[]} files */
  async function open(files) {
    if (session.role !== "control")
      throw new Error("A recording plays as a stream on the server, which needs the control token.");
    const recording = await openRecording(files);
    if (recording.format && recording.sample_rate) return play(recording);
    say("raw-name", `${recording.name} has no header that tells.`);
    input("raw-format").value = recording.format ?? "";
    input("raw-rate").value = String(recording.sample_rate ?? "");
    input("raw-frequency").value = String(recording.frequency ?? "");
    onSubmit("raw-form", (fields) => play({ ...recording, ...streamKeys(fields) }));
    dialog.showModal();
  }

  byId("open-file").onclick = () => picker.click();
  picker.onchange = () => {
    const files = [...(picker.files ?? [])];
    picker.value = "";
    if (files.length) attempt(() => open(files));
  };
  for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"]))
    addEventListener(type, (event) => {
      if (!event.dataTransfer?.types.includes("Files")) return;
      event.preventDefault();
      byId("drop").hidden = type !== "dragover";
      const files = [...event.dataTransfer.files];
      if (type === "drop") attempt(() => open(files));
    });
  addEventListener("pagehide", () => tape?.stop());
}
