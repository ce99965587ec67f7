// @ts-check

/**
 * @template T
 * @typedef {object} Column
 * @property {string} name
 * @property {(row: T) => string} text
 * @property {string} [help]
 * @property {{color: string, size: (row: T) => number | null, full?: number}} [bar]
 *   A bar of size `full` fills its cell. By default, `full` is the column's greatest size.
 * @property {(row: T) => boolean} [isAlarming]
 * @property {(row: T) => void} [onClick]
 */

/**
 * Shows `rows` as a table in `holder`. A column whose cells are all empty is left out.
 * @template T
 * @param {Element} holder
 * @param {Column<T>[]} wanted
 * @param {T[]} rows
 * @param {(row: T) => string} keyOf
 */
function showTable(holder, wanted, rows, keyOf) {
  const columns = wanted.filter(({ text }) => rows.some((row) => !["", "–"].includes(text(row))));
  const heading = (/** @type {Column<T>} */ { name, help }) => Object.assign(element("th", name), { title: help ?? "" });
  const [table] = keyedChildren(holder, [columns.map(({ name }) => name).join()], () =>
    element("table", element("thead", element("tr", ...columns.map(heading))), element("tbody")));
  const cell = (/** @type {Column<T>} */ { onClick, bar }) =>
    element("td", element(onClick ? "button" : "span"), ...(bar ? [element("i")] : []));
  const lines = keyedChildren(table.children[1], rows.map(keyOf), () => element("tr", ...columns.map(cell)));

  columns.forEach(({ text, bar, isAlarming, onClick }, n) => {
    const full = bar?.full ?? Math.max(...rows.map((row) => bar?.size(row) ?? 0));
    rows.forEach((row, at) => {
      const cell = lines[at].children[n], [label, mark] = /** @type {HTMLElement[]} */ ([...cell.children]);
      setText(label, text(row));
      label.title = text(row);
      cell.classList.toggle("alarming", isAlarming?.(row) ?? false);
      if (onClick) label.onclick = () => onClick(row);
      if (!bar) return;
      const share = Math.max(0, Math.min(1, (bar.size(row) ?? 0) / full)) || 0;
      mark.style.cssText = `background: var(--${bar.color}); width: ${100 * share}%`;
    });
  });
}
