/** What lies over the spectrum: passbands, and labels for stations, bookmarks and shared receivers. */
import { button, byId, make, press, refill } from "../dom.js";
import { passband } from "../state/tuning.js";
import { frequencyText } from "../units.js";

/** @typedef {import("../state/session.js").Session} Session */

/** Labels that would overlap take turns on two rows, and give way if both are taken. @param {HTMLElement[]} labels */
function stagger(labels) {
  const boxes = labels.map((label) => ({ label, box: label.getBoundingClientRect() }));
  const rows = { shared: [-Infinity, -Infinity], station: [-Infinity, -Infinity] };
  for (const { label, box } of boxes.sort((a, b) => a.box.left - b.box.left)) {
    const ends = rows[label.classList.contains("shared") ? "shared" : "station"];
    const row = ends.findIndex((end) => end <= box.left);
    label.classList.toggle("lower", row !== 0);
    label.hidden = row < 0 && label.classList.contains("saved");
    if (row >= 0) ends[row] = box.right;
  }
}

/** @param {Session} session */
export function drawMarkers(session) {
  const { view, channels, current, marks, stream, centre } = session;
  const percent = (/** @type {number} */ hertz) => `${(100 * hertz) / (view.high - view.low)}%`;

  const bands = byId("passbands");
  refill(bands, [channels.map(({ id }) => id), current?.id], () => [
    ...channels.map((channel, index) => {
      const band = make("div", { className: channel === current ? "passband current" : "passband" });
      if (channels.length > 1) band.append(make("b", {}, String(index + 1)));
      for (const edge of channel === current ? ["low", "high"] : [])
        band.appendChild(make("div", { className: "edge" })).dataset.edge = edge;
      return band;
    }),
    make("div", { className: "needle", hidden: !current }),
  ]);
  const boxes = /** @type {HTMLElement[]} */ ([...bands.children]);
  channels.forEach(({ config }, index) => {
    const { low, high } = passband(config, stream);
    Object.assign(boxes[index].style, { left: percent(low - view.low), width: percent(high - low) });
  });

  const labels = byId("marks");
  refill(labels, marks, () =>
    marks.map((mark) => {
      const text = mark.shared || mark.saved ? mark.name : mark.name.toUpperCase();
      const label = button(
        text,
        () => session.visit(mark),
        `${mark.shared ? "Shared receiver" : mark.saved ? "Bookmark" : "Station"} ${text}`,
      );
      label.classList.toggle("shared", mark.shared);
      label.classList.toggle("saved", Boolean(mark.saved));
      return label;
    }),
  );
  marks.forEach(({ name, config, shared }, index) => {
    const label = /** @type {HTMLElement} */ (labels.children[index]);
    label.style.left = percent(config.carrier - view.low);
    label.hidden = config.carrier < view.low || config.carrier > view.high;
    press(
      label,
      shared ? current?.shared === name : !current?.shared && current?.config.carrier === config.carrier,
    );
  });

  stagger([...labels.querySelectorAll("button")].filter(({ hidden }) => !hidden));

  if (!current) return;
  const { carrier } = current.config;
  boxes[channels.length].style.left = percent(carrier - view.low);
  Object.assign(byId("scope"), {
    ariaValueMin: centre - stream.sample_rate / 2,
    ariaValueMax: centre + stream.sample_rate / 2,
    ariaValueNow: centre + carrier,
    ariaValueText: frequencyText(centre + carrier),
  });
}
