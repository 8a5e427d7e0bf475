/** The operator's list of connections, asked for only while it is open. */
import { button, byId, make, refill } from "../dom.js";

const SHOWN = 50;
const details = byId("connections", HTMLDetailsElement);

/** @param {import("../state/session.js").Session} session */
export function wireConnections(session) {
  async function load() {
    details.hidden = session.role !== "control";
    if (!details.open || !details.checkVisibility()) return;
    const all = await session.client.connections().catch(() => []);
    const rows = all.slice(0, SHOWN).map(({ id, client, path, cost }) => {
      return { id, client, facts: cost === null ? path : `${path} · ${(100 * cost).toFixed(1)}% of a core` };
    });
    refill(byId("connection-list"), rows, () =>
      rows.map(({ id, client, facts }) => {
        const text = make("div", {}, make("b", {}, client), make("p", { className: "note" }, facts));
        const end = () => session.client.endConnection(id).then(load);
        return make("li", {}, text, button("End", end, `End the connection of ${client}`));
      }),
    );
  }
  details.ontoggle = load;
  byId("open-streams").addEventListener("click", load);
  setInterval(load, 2000);
}
