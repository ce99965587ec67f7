// @ts-check

/**
 * @typedef {{key: string, name: string, tags: Tags, isOngoing: boolean, time: number, length: number,
 *   context: string | null, core: number | null, stage: string | null, cause: string | null, call: string | null,
 *   frame: string | null}} Stall
 * @typedef {{stage: string, start: number, length: number, context: string}} Lap
 *   A lap's `start` is in seconds from the start of the stall.
 * @typedef {Stall & {laps: Lap[], stack: {text: string, isSystem: boolean}[], hidesStack: boolean, evidence: string | null}} StallDetail
 * @typedef {{stuck: Stall[], kept: number, notKept: number, rows: Stall[], chosen: StallDetail | null}} Stalls
 */

/** @type {(stall: Stall) => string} */
const loopOf = ({ name, tags }) => `${name} ${tagText(tags)}`.trim();
/** @type {(stall: Stall) => string} */
const causeOf = ({ cause, call }) => (call ? `${cause} in ${call}` : cause ?? "–");

/** @type {Column<Stall>[]} */
const STALL_COLUMNS = [
  {
    name: "ended", onClick: ({ key }) => go({ stall: key }),
    text: ({ time, isOngoing }) => (isOngoing ? "stuck now" : timeOfDay(time, { fractionalSecondDigits: 3 })),
  },
  { name: "loop", text: loopOf },
  {
    name: "length", text: ({ length }) => amount(length, "seconds"), isAlarming: ({ isOngoing }) => isOngoing,
    bar: { color: "red", size: ({ length }) => length },
  },
  { name: "stage", text: ({ stage }) => stage ?? "–" },
  { name: "cause", text: causeOf },
  { name: "at", text: ({ frame }) => frame ?? "–" },
  { name: "context", text: ({ context }) => context ?? "–" },
  { name: "core", text: ({ core }) => String(core ?? "–") },
];

/**
 * Draws the laps on the stall's own time axis, with a little of the time before it.
 * @param {StallDetail} stall
 */
function showTimeline(stall) {
  const lead = Math.min(stall.length / 4, -Math.min(0, ...stall.laps.map((lap) => lap.start)));
  const place = (/** @type {number} */ time) => Math.max(0, (100 * (time + lead)) / (stall.length + lead));
  /** @type {(name: string, context: string, start: number, length: number, color: string) => HTMLElement} */
  const line = (name, context, start, length, color) => {
    const bar = element("i");
    bar.style.cssText = `background: var(--${color}); margin-left: min(${place(start)}%, 100% - 2px); width: ${place(start + length) - place(start)}%`;
    const track = start + length < -lead ? `${amount(-start, "seconds")} earlier` : bar;
    return element("tr", ...[name, context, amount(length, "seconds"), track].map((cell) => element("td", cell)));
  };
  const colorOf = (/** @type {Lap} */ lap) => (lap.start + lap.length <= 0 ? "faint" : 2 * lap.length > stall.length ? "red" : "blue");
  const laps = stall.laps.map((lap) => line(lap.stage, lap.context, lap.start, lap.length, colorOf(lap)));
  const turn = line("the turn that stalled", stall.context ?? "", 0, stall.length, "amber");
  const heading = element("tr", ...["lap, latest first", "context", "length", "timeline"].map((name) => element("th", name)));
  find("#timeline").replaceChildren(element("table", element("thead", heading), element("tbody", turn, ...laps.reverse())));
}

/**
 * The JSON of the stall that was last drawn. An unchanged stall is not drawn again, because that
 * would clear the user's text selection.
 */
let shownStall = "";

/** @param {StallDetail | null} stall */
function showStall(stall) {
  if (shownStall === (shownStall = JSON.stringify(stall))) return;
  find("#timeline").hidden = !stall?.laps.length;
  const hint = stall?.hidesStack ? ["The stack is hidden. The server shows it after show_stacks()."] : [];
  const frames = stall?.stack.map(({ text, isSystem }) => Object.assign(element("li", text), { className: isSystem ? "system" : "" }));
  find("#stack").replaceChildren(...(frames ?? []), ...hint.map((text) => element("p", text)));
  setText(find("#evidence"), stall?.evidence ?? "");
  if (!stall) return setText(find("#stalls h3"), "The stall that you chose is no longer kept.");
  const length = amount(stall.length, "seconds"), time = timeOfDay(stall.time, { fractionalSecondDigits: 3 });
  const what = stall.isOngoing ? `has been stuck for ${length}` : `stalled ${length} at ${time}`;
  setText(find("#stalls h3"), `${loopOf(stall)} ${what}${stall.cause ? `: ${causeOf(stall)}` : ""}`);
  showTimeline(stall);
}

const stallSorts = [...find("#stallSort").querySelectorAll("button")];
for (const button of stallSorts) button.onclick = () => go({ stallSort: button.value, stall: "" });

/**
 * Lists the stuck loops in a banner at the top of the page, which stays visible when the user
 * scrolls or collapses a section.
 * @param {Stall[]} stuck
 */
function showStuck(stuck) {
  find("#stuck").hidden = stuck.length === 0;
  keyedChildren(find("#stuck span"), stuck.map(({ key }) => key), () => element("button")).forEach((button, at) => {
    setText(button, `${loopOf(stuck[at])} for ${amount(stuck[at].length, "seconds")}`);
    button.onclick = () => {
      Object.assign(find("#stalls"), { open: true }).scrollIntoView();
      go({ stall: stuck[at].key });
    };
  });
}

/** @param {Data} data */
function showStalls({ stalls: { stuck, kept, notKept, rows, chosen } }) {
  showStuck(stuck);
  find("#stalls").hidden = rows.length === 0;
  setText(find("#stalls summary"), `Stalls: ${whole(kept)} kept${notKept ? ` of ${whole(kept + notKept)}` : ""}`);
  for (const button of stallSorts) button.ariaPressed = String(button.value === view.stallSort);
  showTable(find("#stallRows"), STALL_COLUMNS, rows, ({ key }) => key);
  for (const line of find("#stallRows").querySelectorAll("tr")) line.ariaCurrent = String(line.dataset.key === chosen?.key);
  showStall(chosen);
}
