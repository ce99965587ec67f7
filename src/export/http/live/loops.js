// @ts-check

/**
 * @typedef {Record<"duty" | "busyP99" | "stalls" | "worst" | "silence" | "cpu" | "waiting" | "preemptions", number | null>} LoopFigures
 * @typedef {LoopFigures & {key: string, name: string, tags: Tags, core: string | null, isCoreTagged: boolean,
 *   faults: [minor: number | null, major: number | null]}} Loop
 */

const STUCK_SECONDS = 1;

/** @type {Column<Loop>[]} */
const LOOP_COLUMNS = [
  {
    name: "core", help: "Its core tag. In brackets, the core of the latest of its slowest stalls",
    text: ({ core, isCoreTagged }) => (core === null ? "?" : isCoreTagged ? core : `(${core})`),
  },
  { name: "loop", text: ({ name, tags }) => `${name} ${tagText(tags)}`.trim(), onClick: (loop) => go(choice(loop)) },
  {
    name: "duty cycle", help: "The share of the recent window that it spent on work",
    text: ({ duty }) => percent(duty), bar: { color: "green", size: ({ duty }) => duty, full: 1 },
  },
  { name: "busy p99", help: "Of the recent turns that did work", text: ({ busyP99 }) => amount(busyP99, "seconds") },
  { name: "stalls", help: "In the recent window", text: ({ stalls }) => amount(stalls) },
  {
    name: "worst stall", help: "In the recent window",
    text: ({ worst }) => amount(worst, "seconds"), bar: { color: "red", size: ({ worst }) => worst },
  },
  {
    name: "silence", help: "The time since its last tick",
    text: ({ silence }) => amount(silence, "seconds"), isAlarming: ({ silence }) => (silence ?? 0) >= STUCK_SECONDS,
  },
  { name: "CPU", help: "The share of the time that it ran", text: ({ cpu }) => percent(cpu) },
  { name: "run queue", help: "The share of the time that it waited for a core", text: ({ waiting }) => percent(waiting) },
  { name: "preempted", text: ({ preemptions }) => perSecond(preemptions) },
  {
    name: "faults", help: "Page faults of both kinds. It is red while there are major ones",
    text: ({ faults: [minor, major] }) => perSecond(minor === null ? major : minor + (major ?? 0)),
    isAlarming: ({ faults: [, major] }) => Boolean(major),
  },
];

/** @param {Data} data */
function showLoops({ loops: { count, rows } }) {
  find("#loops").hidden = count === 0;
  const rest = count > rows.length ? `: the first ${rows.length} of ${whole(count)}` : "";
  setText(find("#loops summary"), `Watched loops by core${rest}`);
  showTable(find("#loops div"), LOOP_COLUMNS, rows, ({ key }) => key);
}
