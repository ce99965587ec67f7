// @ts-check

/**
 * @typedef {{value: number, time: number, context: string | null, core: number | null, thread: string | null, tags: Tags}} Slow
 * @typedef {Row & {description: string | null, cores: Row[], samples: Samples | null, slowest: Slow[],
 *   keepsSlowest: boolean | null, size?: number}} Detail
 */

/** @type {(row: Detail, data: Data) => void} */
function showCharts(row, data) {
  const { first, moments } = watch(row, data), { time } = data;
  const marks = moments.filter((moment) => moment.isRestart).map((moment) => moment.time);
  const axis = { ...timeAxis(time, [20, 60, 120].find((seconds) => time - moments[0].time <= seconds) ?? KEPT_SECONDS), marks };
  /** @type {(label: string, color: string, pick: (moment: Moment) => number | null) => Line} */
  const overTime = (label, color, pick) => ({ label, color, points: moments.map((m) => [m.time, pick(m)]) });

  setText(find("#trend h3"), row.isTotal ? "Rate" : "Value");
  const trends = row.isTotal || row.key ? [["", "green"]] : [["least", "blue"], ["greatest", "green"]];
  draw(find("#trend svg"), {
    lines: trends.map(([name, color], n) => overTime(name, color, (moment) => moment.trend[n])), ...axis, isLog: false,
    label: (y) => (row.isTotal && y ? perSecond(y, row.valueUnit) : amount(y, row.valueUnit)),
  });
  if (!row.samples) return;
  const isLog = !row.samples.some(([value]) => value < 0);

  const label = (/** @type {number} */ y) => amount(y, row.unit);
  const lines = QUANTILES.map(([name, , color], n) => overTime(name, color, (moment) => moment.quantiles[n]));
  draw(find("#quantiles svg"), { lines, ...axis, isLog, label });

  // Each unit of the x axis adds a nine to the percentile: 90%, 99%, 99.9% and so on.
  const nines = Math.min(5, Math.max(2, Math.ceil(Math.log10(countOf(row.samples)))));
  const steps = Array.from({ length: 101 }, (_, n) => (n * nines) / 100);
  /** @type {(label: string, color: string, samples: Samples) => Line} */
  const curve = (label, color, samples) => ({ label, color, points: steps.map((x) => [x, quantileOf(samples, 1 - 10 ** -x)]) });
  const percentiles = ["0%", "90%", "99%", "99.9%", "99.99%", "99.999%"].slice(0, nines + 1);
  draw(find("#curve svg"), {
    lines: [curve("all samples", "faint", row.samples), curve("while watching", "blue", since(row.samples, first))],
    xRange: [0, nines], xTicks: percentiles.map((text, x) => [x, text]), isLog, label,
  });
}

/** @param {Detail} chosen */
function showCores({ cores, recent, unit, valueUnit, isTotal }) {
  /** @type {(row: Row) => string} */
  const coreOf = (row) => new Map(row.tags).get("core") ?? "";
  cores.sort((a, b) => coreOf(a).localeCompare(coreOf(b), "en", { numeric: true }));
  /** @type {Column<Row>[]} */
  const columns = [{ name: "core", text: coreOf, onClick: (row) => go(choice(row)) }, isTotal
    ? { name: "rate", text: (row) => perSecond(row.rate, valueUnit), bar: { color: "green", size: (row) => row.rate } }
    : { name: "value", text: valueText, bar: { color: "green", size: (row) => Number(row.value) } }];
  if (recent) {
    QUANTILES.forEach(([name, , color], n) => {
      const size = (/** @type {Row} */ row) => row.recent?.[n] ?? null;
      columns.push({ name, text: (row) => amount(size(row), unit), bar: { color, size } });
    });
  }
  showTable(find("#cores div"), columns, cores, coreOf);
}

/** @param {Detail} chosen */
function showSlowest({ slowest, unit, key, keepsSlowest }) {
  const absence = keepsSlowest ? "There are none in the recent window." : "This meter keeps none. Register it with slowest(8) to see when and where they happen.";
  setText(find("#slowest p"), slowest.length ? "" : absence);
  setText(find("#slowest h3"), `${unit === "seconds" ? "Slowest" : "Greatest"} recent samples`);
  /** @type {Column<Slow>[]} */
  const columns = [
    { name: "value", text: ({ value }) => amount(value, unit) },
    { name: "at", help: "When it ended", text: ({ time }) => timeOfDay(time, { fractionalSecondDigits: 3 }) },
    { name: "context", text: ({ context }) => context ?? "–" },
    { name: "core", text: ({ core }) => String(core ?? "–") },
    { name: "thread", text: ({ thread }) => thread ?? "–" },
    { name: "series", text: ({ tags }) => (key ? "" : tagText(tags)) },
  ];
  // Two samples can be identical, so each row's key is its rank.
  showTable(find("#slowest div"), columns, slowest, (sample) => String(slowest.indexOf(sample)));
}

/** @param {Detail} row */
function showFigures(row) {
  const level = (/** @type {number | string} */ value) => amount(Number(value), row.valueUnit);
  const figures = row.isTotal
    ? [["rate", perSecond(row.rate, row.valueUnit)], [row.recent ? "count" : "total", valueText(row)]]
    : row.key ? [["value", valueText(row)]]
    : [["least", level(row.range[0])], ["greatest", level(row.range[1])], ["sum", level(row.value)]];
  row.recent?.forEach((value, n) => figures.push([`recent ${QUANTILES[n][0]}`, amount(value, row.unit)]));
  find("#figures").replaceChildren(...figures.map(([name, text]) => element("div", element("dt", name), element("dd", text))));
}

/** @param {Data} data */
function showDetail(data) {
  const isNothingFound = view.search.trim() !== "" && data.names === 0, row = isNothingFound ? null : data.chosen;
  find("#hint").hidden = row !== null;
  find("#detail").hidden = row === null;
  document.title = row ? `${row.name} · shardmeter` : "shardmeter";
  if (!row) {
    if (isNothingFound) return setText(find("#hint"), "Nothing matches the search.");
    const absence = data.series === 0 ? "Nothing is registered yet." : "Choose a meter.";
    return setText(find("#hint"), view.key || view.name ? "What you chose is no longer there." : absence);
  }
  setText(find("#name"), row.name);
  const chips = row.key ? row.tags.map((tag) => tagText([tag])) : [`${isSubset(row) ? `${whole(row.count)} of ${whole(row.size ?? 0)}` : `all ${whole(row.count)}`} series`];
  keyedChildren(find("#tags"), chips, (at) => element("span", chips[at]));
  setText(find("#about"), [row.kind, row.unit, row.description].filter(Boolean).join(" · "));
  showFigures(row);
  find("#quantiles").hidden = find("#curve").hidden = row.samples === null;
  find("#cores").hidden = row.cores.length === 0;
  find("#slowest").hidden = row.keepsSlowest === null;
  showCharts(row, data);
  showCores(row);
  showSlowest(row);
}
