// @ts-check
"use strict";

/** @type {Record<string, [number, string][]>} */
const SCALES = {
  seconds: [[1e-9, " ns"], [1e-6, " µs"], [1e-3, " ms"], [1, " s"], [3600, " h"]],
  bytes: [[1, " B"], [2 ** 10, " KiB"], [2 ** 20, " MiB"], [2 ** 30, " GiB"], [2 ** 40, " TiB"]],
  plain: [[1, ""], [1e3, " k"], [1e6, " M"], [1e9, " G"], [1e12, " T"]],
};

/**
 * Three digits, in a unit that suits their size.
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

/**
 * Strings become text nodes, so nothing from a meter is ever read as markup.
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
