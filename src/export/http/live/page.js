// @ts-check

/**
 * A row with a key is one series. A row without a key combines several series of one name.
 * @typedef {[key: string, value: string][]} Tags
 * @typedef {{name: string, key: string | null, tags: Tags, count: number, kind: string, unit: string | null,
 *   value: number | string, range: (number | string)[], valueUnit: string | null, isTotal: boolean,
 *   rate: number | null, recent: (number | null)[] | null}} Row
 * @typedef {Row & {size: number, alias: string | null}} NameRow
 * @typedef {{time: number, instance: string, isAfterGap: boolean, series: number, matches: number, names: number, ignored: string[],
 *   from: number, pageSize: number, rows: NameRow[],
 *   opened: {name: string, from: number, pageSize: number, rows: Row[], sharedKeys: string[]} | null,
 *   chosen: Detail | null, loops: {count: number, rows: Loop[]}, stalls: Stalls}} Data
 */

const POLL_MS = 1000, MAX_REST_MS = 10_000, TYPING_MS = 150;
/**
 * After a slow response, the page waits this many times as long as the response took, so that
 * polling never keeps one of the server's cores busy.
 */
const REST_FACTOR = 4;
const search = /** @type {HTMLInputElement} */ (find("#search"));
const sorts = [...find("#sort").querySelectorAll("button")];

/** Once the figures are older than this, the status shows their age in place of "live". */
const STALE_MS = 3000;

/** When the last response came, by the browser's clock, and the expected time until the next. */
let answeredAt = 0, expectedMs = Infinity, isGone = false, isEnterPending = false;
let lastAnswer = "", latestPoll = 0, pollTimer = 0, typingTimer = 0, isNewSearch = false;

/** Fetches the data now, and schedules the next poll. Responses to earlier polls are ignored. */
async function poll() {
  clearTimeout(pollTimer);
  for (const button of sorts) button.ariaPressed = String(button.value === view.sort);
  const number = ++latestPoll, began = performance.now();
  const query = `?${new URLSearchParams({ live: view.search })}&${encoded({ ...view, search: "" })}`;
  /** @type {Data | null} */
  const data = await fetch(query, { signal: AbortSignal.timeout(10_000) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  if (number !== latestPoll) return;
  const rest = data ? Math.min(MAX_REST_MS, REST_FACTOR * (performance.now() - began)) : 0;
  pollTimer = setTimeout(poll, Math.max(POLL_MS, rest));
  isGone = data === null;
  if (data) {
    data.isAfterGap = performance.now() - answeredAt > expectedMs + STALE_MS;
    [answeredAt, expectedMs] = [performance.now(), Math.max(POLL_MS, rest) + rest / REST_FACTOR];
    show(data);
  } else expectedMs = -Infinity;
  showStatus();
}

/** Updates the status. A timer also calls this, since a suspended process never answers a poll. */
function showStatus() {
  const age = performance.now() - answeredAt, isStale = answeredAt > 0 && age > STALE_MS;
  document.body.classList.toggle("gone", isGone);
  document.body.classList.toggle("stale", isStale);
  const state = isStale ? `The figures are ${amount(Math.floor(age / 1000), "seconds")} old` : answeredAt ? "live" : "connecting";
  setText(find("#status"), isGone ? `The process is gone or not answering${lastAnswer}. Still trying.` : state);
}

/** @param {Data} data */
function show(data) {
  lastAnswer = ` since ${timeOfDay(data.time)}`;
  setText(find("#clock"), timeOfDay(data.time, { timeZoneName: "short" }));
  showList(data);
  showLoops(data);
  showStalls(data);
  showDetail(data);

  const first = data.rows.find((row) => row.recent) ?? data.rows[0];
  const hasOneAnswer = isNewSearch && data.names === 1;
  isNewSearch = false;
  const picked = isEnterPending ? data.rows[0] : hasOneAnswer ? first : undefined;
  isEnterPending = false;
  if (picked) go({ ...choice(picked), open: picked.key ? "" : picked.name });
  else if (first && !view.key && !view.name) go(choice(first), false);
}

search.value = view.search;
search.oninput = () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => {
    isNewSearch = true;
    find("#rows").scrollTop = 0;
    go({ search: search.value, from: "", openFrom: "" });
  }, TYPING_MS);
};
search.onkeydown = (event) => {
  if (event.key !== "Enter") return;
  clearTimeout(typingTimer);
  isEnterPending = true;
  go({ search: search.value, from: "", openFrom: "" });
};
find("nav").onkeydown = moveInList;
for (const button of sorts) {
  button.onclick = () => {
    find("#rows").scrollTop = 0;
    go({ sort: button.value, from: "", openFrom: "" });
  };
}
// The Back button, or a link pasted into this tab, changes the fragment without reloading the page.
onhashchange = () => {
  view = viewInUrl();
  search.value = view.search;
  poll();
};
setInterval(showStatus, POLL_MS / 2);
poll();
