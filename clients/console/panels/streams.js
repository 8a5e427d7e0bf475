/** The dialog that lists, adds, changes and deletes streams and shared receivers. */
import { button, byId, make, onSubmit, refill } from "../dom.js";
import { onTheDial } from "../state/tuning.js";
import { frequencyText, parseFrequency } from "../units.js";

/**
 * @typedef {import("../state/session.js").Session} Session
 * @typedef {import("../state/tuning.js").Json} Json
 */

const dialog = byId("streams-dialog", HTMLDialogElement);
const form = byId("stream-form", HTMLFormElement);
const kind = byId("kind", HTMLSelectElement);

/** A stream's keys from a form's fields, without the empty ones. @param {Record<string, string>} fields */
export function streamKeys({ sample_rate, frequency, format }) {
  const hertz = (/** @type {string} */ text) => (text.trim() ? parseFrequency(text) : undefined);
  return { sample_rate: hertz(sample_rate), frequency: hertz(frequency), format: format.trim() || undefined };
}

function showSourceFields() {
  for (const label of form.querySelectorAll("label[data-for]"))
    label.toggleAttribute("hidden", !label.getAttribute("data-for")?.split(" ").includes(kind.value));
}

/** @param {Session} session */
export function wireStreams(session) {
  byId("open-streams").onclick = () => dialog.showModal();
  kind.onchange = showSourceFields;
  showSourceFields();
  onSubmit("stream-form", async (fields) => {
    const { name, kind, address, path, device } = fields;
    const { source: old, bands, monitor } = session.streams.find((each) => each.name === name)?.config ?? {};
    const place =
      kind === "file" ? { path } : kind === "simulator" ? {} : kind === "soapy" ? { device } : { address };
    // Keys that the form does not show, such as a dongle's gain, are kept.
    const rest = old?.kind === kind ? old : kind === "file" ? { loop: true } : {};
    await session.client.putStream(name, {
      ...streamKeys(fields),
      bands: old?.kind === kind ? bands : undefined,
      monitor,
      source: kind ? { ...rest, kind, ...place } : undefined,
    });
    dialog.close();
    form.reset();
    showSourceFields();
    await (name === session.name ? session.refresh() : session.open({ stream: name, receivers: [] }));
  });
  onSubmit("share-form", async ({ name }) => {
    const config = session.current?.config ?? {};
    if (session.shared.some((each) => each.name === name) && !confirm(`Replace “${name}” for everyone?`))
      return;
    await session.client.putReceiver(session.name, name, onTheDial(config, session.stream));
    dialog.close();
    await session.refresh();
    session.visit({ name, config, shared: true });
  });
}

/** @param {Session} session */
export function drawStreams(session) {
  const { streams, shared, client } = session;
  const control = session.role === "control";
  form.hidden = !control;
  byId("share-form").hidden = !control || !session.current;
  byId("listen-only").hidden = control;

  /** @param {string} what @param {string} name @param {() => Promise<unknown>} remove */
  const deleter = (what, name, remove) =>
    button(
      "Delete",
      () => confirm(`Delete the ${what} “${name}” for everyone?`) && remove(),
      `Delete ${what} ${name}`,
    );
  /** @param {string} name @param {string} facts @param {HTMLElement[]} actions */
  const row = (name, facts, actions, className = "") => {
    const text = make("div", {}, make("b", {}, name), make("p", { className: "note" }, facts));
    return make("li", { className }, text, ...(control ? actions : []));
  };
  /** @param {{name: string, config: Json}} receiver */
  const receiverRow = ({ name, config }) => {
    const remove = () => client.deleteReceiver(session.name, name).then(() => session.refresh());
    return row(
      name,
      `Shared receiver · ${config.mode ?? config.preset}`,
      [deleter("receiver", name, remove)],
      "within",
    );
  };

  refill(byId("stream-list"), [streams, shared, control], () =>
    streams.flatMap(({ name, config }) => {
      const remove = async () => {
        await client.deleteStream(name);
        await (name === session.name ? session.open({ receivers: [] }) : session.refresh());
      };
      const actions = [
        button("Edit", () => edit(name, config), `Edit stream ${name}`),
        deleter("stream", name, remove),
      ];
      return [
        row(name, describe(config), actions),
        ...(name === session.name ? shared.map(receiverRow) : []),
      ];
    }),
  );
}

/** @param {Json} config */
function describe({ source, sample_rate, frequency }) {
  const centre = frequency ? ` at ${frequencyText(frequency)}` : "";
  return `${source?.kind ?? "producer"} · ${frequencyText(sample_rate).replace("Hz", "S/s")}${centre}`;
}

/** @param {string} name @param {Json} config */
function edit(name, config) {
  /** @type {Json} */
  const values = { ...config, ...config.source, name };
  for (const field of form.querySelectorAll("input")) field.value = values[field.name] ?? "";
  kind.value = values.kind ?? "";
  showSourceFields();
  form.querySelector("input")?.focus();
}
