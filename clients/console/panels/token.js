/** The token, which is kept for as long as the tab. */
import { Client } from "../../kalrx.js";
import { byId, onSubmit, say } from "../dom.js";

const KEY = "kalrx.token";
/** @type {Record<string, string>} */
const ROLES = {
  none: "You need a token to listen.",
  listen: "You may listen and tune receivers of your own.",
  control: "You may listen, and change streams and shared receivers.",
};

/** Storage throws where the user has blocked it. @template T @param {(storage: Storage) => T} use */
function stored(use) {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

/** @param {import("../state/session.js").Session} session */
export function wireToken(session) {
  const { client } = session;
  const dialog = byId("token-dialog", HTMLDialogElement);
  client.token = stored((storage) => storage.getItem(KEY)) || undefined;
  byId("open-token").onclick = () => {
    say("role", ROLES[session.role]);
    dialog.showModal();
  };
  onSubmit("token-form", async (fields) => {
    const token = fields.token.trim() || undefined;
    await new Client(undefined, { token }).role();
    client.token = token;
    stored((storage) => storage.setItem(KEY, token ?? ""));
    byId("token-form", HTMLFormElement).reset();
    dialog.close();
    await session.open(session.link);
  });
}
