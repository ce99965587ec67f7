// @ts-check

/**
 * @typedef {{label: string, color: string, points: [number, number | null][]}} Line
 * @typedef {{lines: Line[], xRange: [number, number], xTicks: [number, string][], isLog: boolean, label: (y: number) => string,
 *   marks?: number[]}} Chart The marks are the times of restarts.
 */

/**
 * Chooses round numbers for the ticks of the y axis, so that the ticks span all of `values`.
 * @param {number[]} values
 * @param {boolean} isLog
 */
function ticksFor(values, isLog) {
  if (isLog) {
    const low = Math.floor(Math.log10(Math.min(...values)));
    const decades = Math.max(1, Math.ceil(Math.log10(Math.max(...values))) - low);
    const stride = Math.ceil(decades / 6);
    return Array.from({ length: Math.ceil(decades / stride) + 1 }, (_, n) => 10 ** (low + n * stride));
  }
  const low = Math.min(0, ...values), high = Math.max(0, ...values);
  const rough = high / 4 - low / 4 || 0.25, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((size) => size * power >= rough) ?? 10);
  const first = Math.floor(low / step), steps = Math.max(1, Math.ceil(high / step) - first);
  return Array.from({ length: Math.min(steps, 10) + 1 }, (_, n) => (first + n) * step);
}

/**
 * A time axis that ends at `now`, with ticks at round times of day.
 * @param {number} now
 * @param {number} span In seconds, as `now` is.
 * @returns {Pick<Chart, "xRange" | "xTicks">}
 */
function timeAxis(now, span) {
  const step = [5, 15, 30, 60].find((seconds) => span / seconds <= 4) ?? 120;
  const times = [0, 1, 2, 3].map((n) => (Math.floor(now / step) - n) * step).filter((time) => time >= now - span);
  return { xRange: [now - span, now], xTicks: times.map((time) => [time, timeOfDay(time)]) };
}

/**
 * Draws a line chart into `svg`. A point with no value leaves a gap in its line.
 * @param {Element} svg
 * @param {Chart} chart
 */
function draw(svg, { lines, xRange: [firstX, lastX], xTicks, isLog, label, marks = [] }) {
  /** @type {(tag: string, attributes: Record<string, string | number>, text?: string) => void} */
  const add = (tag, attributes, text = "") => {
    const shape = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, String(value));
    shape.textContent = text;
  };
  /**
   * @param {number | null} y
   * @returns {y is number}
   */
  const isDrawn = (y) => y !== null && Number.isFinite(y) && (!isLog || y > 0);

  svg.replaceChildren();
  const left = 58, right = svg.clientWidth - 26, top = 24, bottom = svg.clientHeight - 20;
  const values = lines.flatMap((line) => line.points.map((point) => point[1])).filter(isDrawn);
  if (values.length === 0) {
    return add("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "No samples yet");
  }
  const yTicks = ticksFor(values, isLog), warp = isLog ? Math.log10 : Number;
  const [firstY, lastY] = [warp(yTicks[0]), warp(yTicks[yTicks.length - 1])];
  const across = (/** @type {number} */ x) => left + ((right - left) * (x - firstX)) / (lastX - firstX);
  const down = (/** @type {number} */ y) => bottom - ((bottom - top) * (warp(y) - firstY)) / (lastY - firstY);

  for (const y of yTicks) {
    add("line", { x1: left, x2: right, y1: down(y), y2: down(y) });
    add("text", { x: left - 8, y: down(y) + 4, "text-anchor": "end" }, label(y));
  }
  for (const [x, text] of xTicks) {
    add("line", { x1: across(x), x2: across(x), y1: bottom, y2: bottom + 4 });
    add("text", { x: across(x), y: bottom + 16, "text-anchor": "middle" }, text);
  }

  for (const x of marks) {
    add("line", { class: "restart", x1: across(x), x2: across(x), y1: top, y2: bottom });
    add("text", { x: across(x) - 4, y: top + 12, "text-anchor": "end" }, "restart");
  }

  let legendX = left;
  for (const line of lines) {
    const style = `stroke: var(--${line.color})`;
    const steps = line.points.map(([x, y], at) => {
      if (!isDrawn(y)) return "";
      const continues = at > 0 && isDrawn(line.points[at - 1][1]);
      return `${continues ? "L" : "M"}${across(x)},${down(y)}h0`;
    });
    add("path", { d: steps.join(""), style });
    if (!line.label) continue;
    add("path", { d: `M${legendX},8h14`, style });
    add("text", { x: legendX + 20, y: 12 }, line.label);
    legendX += 40 + 6.5 * line.label.length;
  }
}
