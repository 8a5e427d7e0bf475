/** The dialog that lists, adds, imports and exports bookmarks. */
import { attempt, button, byId, download, input, make, notify, onSubmit, refill, say } from "../dom.js";
import { commentOf, configOf, frequencyOf, readRows, rowOf, writeRows } from "../files/chirp.js";
import { decodeText } from "../files/csv.js";
import { frequencyText } from "../units.js";

/** @typedef {import("../state/session.js").Session} Session */

const SHOWN = 200;
const LARGEST_FILE = 2e6;
const dialog = byId("bookmarks-dialog", HTMLDialogElement);

/** @param {Session} session */
export function wireBookmarks(session) {
  const { bookmarks } = session;
  byId("open-bookmarks").onclick = () => {
    input("bookmark-name").value = session.current?.evidence.status.rds?.name?.trim() ?? "";
    dialog.showModal();
    drawBookmarks(session);
  };
  input("bookmark-filter").oninput = () => drawBookmarks(session);
  onSubmit("bookmark-form", ({ name }) => {
    const { carrier, ...keys } = session.current?.config ?? {};
    const frequency = session.centre + carrier;
    if (!(frequency >= 1))
      throw new Error("A bookmark needs a radio frequency. Give this stream its centre.");
    bookmarks.add([rowOf(name.trim(), { ...keys, frequency }, session.presets)]);
    input("bookmark-name").value = "";
  });
  byId("export").onclick = () =>
    download("kalrx-bookmarks.csv", new Blob([writeRows(bookmarks.rows)], { type: "text/csv" }));
  const picker = input("bookmark-file");
  byId("import").onclick = () => picker.click();
  picker.onchange = () =>
    attempt(async () => {
      const [file] = picker.files ?? [];
      picker.value = "";
      if (!file) return;
      try {
        if (file.size > LARGEST_FILE) throw new Error(`it is over ${LARGEST_FILE / 1e6} MB`);
        const rows = readRows(decodeText(await file.arrayBuffer()));
        const added = bookmarks.add(rows);
        notify(
          `Imported ${added}${added < rows.length ? `; ${rows.length - added} were here already` : ""}.`,
        );
      } catch (error) {
        throw new Error(`Nothing was imported from ${file.name}: ${/** @type {Error} */ (error).message}`);
      }
    });
}

/** @param {Session} session */
export function drawBookmarks(session) {
  if (!dialog.open) return;
  const { bookmarks } = session;
  byId("bookmark-form").hidden = !session.current;
  byId("export", HTMLButtonElement).disabled = !bookmarks.rows.length;
  const sought = input("bookmark-filter").value.trim().toLowerCase();
  refill(byId("bookmark-list"), [bookmarks.revision, sought], () => {
    const found = bookmarks.rows.filter((row) =>
      [row.Name, row.Frequency, row.Mode, commentOf(row)].join(" ").toLowerCase().includes(sought),
    );
    const more = found.length > SHOWN ? `${found.length - SHOWN} more are not shown. ` : "";
    say("bookmark-note", `${more}They are kept in this browser. The CSV has CHIRP’s columns.`);
    return found.slice(0, SHOWN).map((row) => {
      const place = frequencyText(frequencyOf(row));
      const name = row.Name || place;
      const tune = async () => {
        await session.go(configOf(row));
        dialog.close();
      };
      const facts = [place, row.Mode, commentOf(row)].filter(Boolean).join(" · ");
      return make(
        "li",
        {},
        make("div", {}, make("b", {}, name), make("p", { className: "note" }, facts)),
        button("Tune", tune, `Tune to ${name}`),
        button(
          "Delete",
          () => confirm(`Delete “${name}”?`) && bookmarks.remove(row),
          `Delete bookmark ${name}`,
        ),
      );
    });
  });
}
