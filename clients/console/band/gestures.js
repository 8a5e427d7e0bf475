/** The mouse and fingers on the band. */
import { byId } from "../dom.js";
import { passband, snapped, withEdge } from "../state/tuning.js";
import { frequencyText, roundStep } from "../units.js";

/** A press that moves less is a click. */
const SLOP_PIXELS = 4;

/** @param {import("../state/session.js").Session} session */
export function watchGestures(session) {
  const [scope, pointer] = [byId("scope"), byId("pointer")];
  /** Where each finger is. @type {Map<number, number>} */
  const fingers = new Map();
  /** @type {{from: number, moved: boolean, drag: (x: number) => void, click?: () => void} | undefined} */
  let gesture;

  const span = () => session.view.high - session.view.low;
  const perPixel = () => span() / scope.clientWidth;
  const offsetAt = (/** @type {number} */ x) =>
    session.view.low + (x - scope.getBoundingClientRect().left) * perPixel();

  /** To the tuning step, or a round radio frequency. @param {number} offset */
  function rounded(offset) {
    return snapped(session.centre + offset, session.step || roundStep(perPixel() / 2)) - session.centre;
  }

  /** A click on a known station takes its mode too. @param {number} offset */
  function pick(offset) {
    const slack = SLOP_PIXELS * perPixel();
    const mark = session.marks.find(({ config, shared }) => {
      const { low, high } = passband(config, session.stream);
      return !shared && offset > low - slack && offset < high + slack;
    });
    if (mark) session.visit(mark);
    else session.tuneTo(rounded(offset));
  }

  /** @param {PointerEvent} event */
  function begin({ target, clientX }) {
    const { current, stream, view } = session;
    const offset = offsetAt(clientX);
    const edge = /** @type {"low" | "high" | undefined} */ (/** @type {HTMLElement} */ (target).dataset.edge);
    if (target === byId("axis") || !current)
      return {
        drag: (/** @type {number} */ x) => session.look(view.low - (x - clientX) * perPixel(), span()),
      };
    const { config } = current;
    const band = passband(config, stream);
    const click = () => pick(offset);
    if (edge) {
      const grip = band[edge] - offset;
      return {
        click,
        drag: (/** @type {number} */ x) => current.tune(withEdge(config, stream, edge, offsetAt(x) + grip)),
      };
    }
    const grip = offset >= band.low && offset <= band.high ? config.carrier - offset : 0;
    return { click, drag: (/** @type {number} */ x) => session.tuneTo(rounded(offsetAt(x) + grip)) };
  }

  scope.onpointerdown = (event) => {
    if (event.button || !session.found) return;
    fingers.set(event.pointerId, event.clientX);
    gesture = fingers.size === 1 ? { from: event.clientX, moved: false, ...begin(event) } : undefined;
    scope.setPointerCapture(event.pointerId);
  };

  scope.onpointermove = ({ pointerId, pointerType, clientX }) => {
    const before = fingers.get(pointerId);
    if (before !== undefined) fingers.set(pointerId, clientX);
    const other = [...fingers].find(([id]) => id !== pointerId)?.[1];
    if (before !== undefined && other !== undefined) {
      const apart = (/** @type {number} */ x) => Math.max(Math.abs(x - other), 24);
      session.zoom(apart(clientX) / apart(before), offsetAt(other));
    } else if (gesture) {
      gesture.moved ||= Math.abs(clientX - gesture.from) > SLOP_PIXELS;
      if (gesture.moved) gesture.drag(clientX);
    }
    pointer.hidden = pointerType !== "mouse" || Boolean(gesture);
    pointer.textContent = frequencyText(session.centre + rounded(offsetAt(clientX)));
    pointer.style.left = `clamp(48px, ${clientX - scope.getBoundingClientRect().left}px, 100% - 48px)`;
  };

  scope.onpointerup = scope.onpointercancel = ({ pointerId, type }) => {
    if (type === "pointerup" && !gesture?.moved) gesture?.click?.();
    fingers.delete(pointerId);
    gesture = undefined;
  };

  scope.onpointerleave = () => {
    pointer.hidden = true;
  };

  scope.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const pixels = event.deltaMode ? 30 : 1;
      if (Math.abs(event.deltaX) > Math.abs(event.deltaY))
        session.look(session.view.low + event.deltaX * pixels * perPixel(), span());
      else session.zoom(2 ** ((-event.deltaY * pixels) / 240), offsetAt(event.clientX));
    },
    { passive: false },
  );

  byId("zoom-in").onclick = () => session.zoom(2);
  byId("zoom-out").onclick = () => session.zoom(0.5);
  byId("zoom-all").onclick = () => session.look(-Infinity, Infinity);
}
