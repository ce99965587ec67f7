// @ts-check
// Adds up what statsd flushes, and keeps that in a file.

const fs = require("node:fs");

/** @typedef {Record<string, number>} Values */

/** @type {(started: number, config: {file: string}, events: import("node:events")) => boolean} */
exports.init = (_, { file }, events) => {
  /** @type {Values} */
  const all = {};
  events.on("flush", (/** @type {number} */ _, /** @type {{counters: Values, gauges: Values}} */ { counters, gauges }) => {
    for (const [key, count] of Object.entries(counters)) all[key] = (all[key] ?? 0) + count;
    fs.writeFileSync(`${file}.new`, JSON.stringify({ ...all, ...gauges }));
    fs.renameSync(`${file}.new`, file);
  });
  return true;
};
