/** The few ways in which the page is touched. Text is only ever set as text. */

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id @param {new () => T} [kind] @returns {T}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof (kind ?? HTMLElement))) throw new Error(`the page has no #${id}`);
  return /** @type {T} */ (found);
}

/** @param {string} id */
export const input = (id) => byId(id, HTMLInputElement);

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag @param {Partial<HTMLElementTagNameMap[K]>} properties @param {(Node | string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** @param {string} text @param {() => unknown} action @param {string} [label] For a screen reader. */
export function button(text, action, label) {
  const element = make("button", { type: "button", onclick: () => attempt(action) }, text);
  if (label) element.setAttribute("aria-label", label);
  return element;
}

/** Unchanged text is left alone, so that a live region does not repeat it. @param {string} id @param {string} text */
export function say(id, text) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
}

/** @param {string} id @param {string} text @param {"good" | "warn" | "bad" | "idle"} tone */
export function badge(id, text, tone) {
  say(id, text);
  byId(id).dataset.tone = tone;
}

/** @param {Element} element @param {boolean} pressed */
export const press = (element, pressed) => element.setAttribute("aria-pressed", String(pressed));

/** @type {WeakMap<Element, string>} */
const drawn = new WeakMap();

/**
 * Replace the children if `facts` have changed, and keep the keyboard's place among them.
 * @param {Element} parent @param {unknown} facts @param {() => Node[]} build
 */
export function refill(parent, facts, build) {
  const key = JSON.stringify(facts);
  if (drawn.get(parent) === key) return;
  drawn.set(parent, key);
  const buttons = () => [...parent.querySelectorAll("button")];
  const place = buttons().indexOf(/** @type {HTMLButtonElement} */ (document.activeElement));
  parent.replaceChildren(...build());
  if (place >= 0) (buttons()[place] ?? buttons().at(-1))?.focus();
}

let fading = 0;

/** A passing message, in the open dialog if there is one. @param {string} text */
export function notify(text) {
  const toast = byId("toast");
  (document.querySelector("dialog[open]") ?? document.body).append(toast);
  toast.textContent = text;
  clearTimeout(fading);
  fading = setTimeout(() => toast.replaceChildren(), 4000 + 50 * text.length);
}

/** Run what the user asked for, and say why if it fails. @param {() => unknown} action */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    notify(error instanceof Error ? error.message : String(error));
  }
}

/** @param {string} id @param {(fields: Record<string, string>) => unknown} action */
export function onSubmit(id, action) {
  const form = byId(id, HTMLFormElement);
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(() => action(/** @type {Record<string, string>} */ (Object.fromEntries(new FormData(form)))));
  };
}

/** @param {string} name @param {Blob} content */
export function download(name, content) {
  const href = URL.createObjectURL(content);
  make("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
