// @ts-check

/**
 * @typedef {[value: number, count: number][]} Samples
 * @typedef {{time: number, trend: (number | null)[], quantiles: (number | null)[], isRestart?: boolean}} Moment
 * @typedef {{key: string, instance: string, first: Samples, last: Samples, moments: Moment[]}} Watched
 */

const KEPT_SECONDS = 300;
/** @type {[name: string, quantile: number, color: string][]} */
const QUANTILES = [["p50", 0.5, "blue"], ["p99", 0.99, "amber"], ["max", 1, "red"]];

/** The history of the chosen row, from the time when it was chosen. @type {Watched | null} */
let watched = null;

/** @type {(samples: Samples) => number} */
const countOf = (samples) => samples.reduce((sum, [, count]) => sum + count, 0);

/** @type {(later: Samples, earlier: Samples) => Samples} */
function since(later, earlier) {
  const before = new Map(earlier);
  /** @type {Samples} */
  const changes = later.map(([value, count]) => [value, count - (before.get(value) ?? 0)]);
  return changes.filter(([, count]) => count > 0);
}

/** @type {(samples: Samples, quantile: number) => number | null} */
function quantileOf(samples, quantile) {
  let left = quantile * countOf(samples);
  return (samples.find(([, count]) => (left -= count) <= 0) ?? samples.at(-1))?.[0] ?? null;
}

/** Whether the search has left out some series of the name. @type {(row: Detail) => boolean} */
const isSubset = (row) => row.count < (row.size ?? 0);

/** Adds a poll to the history. @type {(row: Detail, data: Data) => Watched} */
function watch(row, { time, instance, isAfterGap }) {
  const samples = row.samples ?? [], key = row.key ?? JSON.stringify([row.name, isSubset(row) && view.search]);
  const wasSetBack = time < (watched?.moments.at(-1)?.time ?? 0);
  if (watched?.key !== key || wasSetBack) watched = { key, instance, first: samples, last: samples, moments: [] };
  const isRestart = watched.instance !== instance;
  // Add a moment with no values, so that the charts leave a gap for the time that has no data.
  if (isAfterGap || isRestart) {
    watched.moments.push({ time: time - 0.5, quantiles: [null, null, null], trend: [null, null], isRestart });
    Object.assign(watched, { instance, last: samples });
  }
  if (isRestart) watched.first = samples;
  // Counts fall when a name loses a series. The earlier counts are then no baseline, so reset them.
  if (since(watched.last, samples).length > 0) watched.first = watched.last = samples;
  // Polls come close together while someone types, so keep at most two moments a second.
  if (time - (watched.moments.at(-1)?.time ?? 0) >= 0.5) {
    const news = since(samples, watched.last);
    const quantiles = QUANTILES.map(([, quantile]) => quantileOf(news, quantile));
    watched.moments.push({ time, quantiles, trend: row.isTotal ? [row.rate] : row.range.map(Number) });
    watched.moments = watched.moments.filter((moment) => time - moment.time <= KEPT_SECONDS);
    watched.last = samples;
  }
  return watched;
}
