// @ts-check

/**
 * One line of the list.
 * @typedef {{key: string, make: () => HTMLElement, fill: (line: HTMLElement) => void}} Item
 */

/** The view that the list last showed. */
let listedView = "";

/**
 * Formats a row's value. Several levels, such as gauges, are shown as a range, because their sum
 * is often meaningless.
 * @param {Row} row
 */
function valueText({ value, range, valueUnit, isTotal }) {
  const ends = (isTotal ? [value] : range).map((end) => amount(Number(end), valueUnit));
  return [...new Set(ends)].join(" to ");
}

/** @type {(row: Row, key: string, title: string, subtitle: string, isInner: boolean) => Item} */
function rowItem(row, key, title, subtitle, isInner) {
  const figure = row.isTotal ? perSecond(row.rate, row.valueUnit) : valueText(row);
  const aside = row.recent ? `p99 ${amount(row.recent[1], row.unit)}` : row.isTotal ? valueText(row) : "";
  const isChosen = view.key ? view.key === row.key : !isInner && view.name === row.name;
  const isOpen = view.open === row.name;
  return {
    key,
    make: () => element("button", ...[0, 1, 2, 3].map(() => element("span"))),
    fill(button) {
      [title, figure, subtitle, aside].forEach((text, n) => setText(button.children[n], text));
      button.className = isInner ? "row inner" : "row";
      button.title = `${title} ${subtitle}`;
      button.ariaCurrent = String(isChosen);
      // The arrow keys move between rows, so that Tab can skip the whole list in one step.
      button.tabIndex = -1;
      button.ariaExpanded = row.key ? null : String(isOpen);
      // Clicking an expanded name first chooses it. The name collapses only if already chosen.
      const opening = isOpen ? { open: isChosen ? "" : row.name } : { open: row.name, openFrom: "" };
      button.onclick = () => go({ ...choice(row), ...(row.key ? {} : opening) });
    },
  };
}

/** @type {(part: "from" | "openFrom", page: {from: number, pageSize: number}, count: number) => Item[]} */
function pagerItems(part, { from, pageSize }, count) {
  if (count <= pageSize) return [];
  return [{
    key: part,
    make: () => element("div", element("span"), element("button", "‹ previous"), element("button", "next ›")),
    fill(pager) {
      pager.className = part === "from" ? "pager" : "pager inner";
      setText(pager.children[0], `${whole(from + 1)}–${whole(Math.min(count, from + pageSize))} of ${whole(count)}`);
      [from - pageSize, from + pageSize].forEach((start, n) => {
        const button = /** @type {HTMLButtonElement} */ (pager.children[n + 1]);
        const isAtEnd = start < 0 || start >= count;
        // Use `ariaDisabled`, because a button with the `disabled` attribute would lose the focus.
        button.ariaDisabled = String(isAtEnd);
        button.onclick = () => {
          if (isAtEnd) return;
          if (part === "from") find("#rows").scrollTop = 0;
          go({ [part]: start ? String(start) : "" });
        };
      });
    },
  }];
}

/** A name's row, and its series if it is open. @type {(row: NameRow, opened: Data["opened"]) => Item[]} */
function nameItems(row, opened) {
  const share = `${whole(row.count)}${row.count < row.size ? ` of ${whole(row.size)}` : ""} series`;
  const subtitle = [row.key ? tagText(row.tags) || row.kind : share, row.alias].filter(Boolean).join(" · ");
  const head = rowItem(row, `name ${row.name}`, row.name, subtitle, false);
  if (row.key || opened?.name !== row.name) return [head];
  const ownTags = (/** @type {Row} */ one) => tagText(one.tags.filter(([key]) => !opened.sharedKeys.includes(key)));
  const series = opened.rows.map((one) => rowItem(one, `series ${one.key}`, ownTags(one) || "no other tags", "", true));
  return [head, ...series, ...pagerItems("openFrom", opened, row.count)];
}

/** @param {Data} data */
function showList(data) {
  const { names, matches, series, ignored, rows, opened } = data, list = find("#rows");
  const found = view.search.trim() ? `${whole(matches)} of ` : "";
  setText(find("#count"), `${whole(names)} ${names === 1 ? "name" : "names"}, ${found}${whole(series)} series`);
  find("#ignored").hidden = ignored.length === 0;
  setText(find("#ignored"), `Ignored, as a pattern or not a tag here: ${ignored.join(", ")}`);

  const items = [...rows.flatMap((row) => nameItems(row, opened)), ...pagerItems("from", data, names)];
  // Keep the order while the pointer is over the list, or a click could land on the wrong row.
  const isHeld = listedView === String(encoded(view)) && matchMedia("(hover)").matches && list.matches(":hover");
  const lines = keyedChildren(list, items.map(({ key }) => key), (at) => items[at].make(), isHeld);
  items.forEach((item, at) => item.fill(lines[at]));
  const current = list.querySelector('.row[aria-current="true"]') ?? list.querySelector(".row");
  current?.setAttribute("tabindex", "0");
  if (!listedView) list.querySelector('[aria-current="true"]')?.scrollIntoView({ block: "center" });
  listedView = String(encoded(view));
}

/**
 * Moves the focus through the search box and the rows on the Up and Down keys.
 * @param {KeyboardEvent} event
 */
function moveInList(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const stops = /** @type {HTMLElement[]} */ ([find("#search"), ...find("#rows").querySelectorAll(".row")]);
  const at = stops.findIndex((stop) => stop === event.target);
  if (!step || at < 0) return;
  event.preventDefault();
  stops[at + step]?.focus();
}
