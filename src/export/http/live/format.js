// @ts-check
"use strict";

/** @type {Record<string, [number, string][]>} */
const SCALES = {
  seconds: [[1e-9, " ns"], [1e-6, " µs"], [1e-3, " ms"], [1, " s"], [60, " min"], [3600, " h"], [86400, " d"]],
  bytes: [[1, " B"], [2 ** 10, " KiB"], [2 ** 20, " MiB"], [2 ** 30, " GiB"], [2 ** 40, " TiB"]],
  plain: [[1, ""], [1e3, " k"], [1e6, " M"], [1e9, " G"], [1e12, " T"]],
};

/**
 * Formats a value to three significant digits, in a unit that suits its size.
 * @param {number | null | undefined} value
 * @param {string | null} [unit]
 */
function amount(value, unit) {
  if (value === null || value === undefined) return "–";
  if (value === 0 || !Number.isFinite(value)) return String(value);
  const scale = SCALES[unit === "seconds" || unit === "bytes" ? unit : "plain"];
  const [size, symbol] = scale.findLast(([size]) => Math.abs(value) >= size * 0.9995) ?? scale[0];
  const digits = Number((value / size).toPrecision(3));
  return (Math.abs(digits) >= 1e6 ? digits.toExponential() : digits) + symbol;
}

/** @type {(rate: number | null, unit?: string | null) => string} */
const perSecond = (rate, unit) => (rate === null ? "–" : `${amount(rate, unit)}/s`);
/** @type {(share: number | null) => string} */
const percent = (share) => (share === null ? "–" : `${(100 * share).toFixed(share < 0.0995 ? 1 : 0)}%`);
/** @type {(count: number) => string} */
const whole = (count) => count.toLocaleString("en");
/** @type {(tags: Tags) => string} */
const tagText = (tags) => tags.map((tag) => tag.join("=")).join(", ");

/**
 * Formats a time in the browser's time zone, on a 24-hour clock.
 * @param {number} seconds Since 1970.
 * @param {Intl.DateTimeFormatOptions} [more]
 */
function timeOfDay(seconds, more) {
  return new Date(seconds * 1000).toLocaleTimeString("en-GB", { hour: "2-digit", minute: "2-digit", second: "2-digit", ...more });
}

/**
 * Creates an element. Strings become text nodes, so text from a meter is never parsed as HTML.
 * @param {string} tag
 * @param {...(string | Node)} children
 */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @param {string} selector */
function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * Sets an element's text only if the text has changed, so that the user can select and copy it.
 * @param {Element} target
 * @param {string} text
 */
function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Gives `parent` one child for each key. Existing children are reused, so that a poll does not
 * disturb the focus, a text selection or a click in progress.
 * @param {Element} parent
 * @param {string[]} keys
 * @param {(at: number) => HTMLElement} make
 * @param {boolean} [keepsOrder] Whether to leave the children in place if only their order changed.
 */
function keyedChildren(parent, keys, make, keepsOrder = false) {
  const present = /** @type {HTMLElement[]} */ ([...parent.children]);
  const known = new Map(present.map((child) => [child.dataset.key, child]));
  const children = keys.map((key, at) => known.get(key) ?? make(at));
  if (keepsOrder && keys.length === present.length && keys.every((key) => known.has(key))) return children;
  const kept = new Set(children), focused = /** @type {HTMLElement | null} */ (document.activeElement);
  for (const child of present) if (!kept.has(child)) child.remove();
  children.forEach((child, at) => {
    child.dataset.key = keys[at];
    if (parent.children[at] !== child) parent.insertBefore(child, parent.children[at] ?? null);
  });
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
  return children;
}
