// @ts-check

/**
 * What the user has asked to see. It lives in the URL's fragment, so a reload or a link restores it.
 * `key` chooses one series, and `name` chooses all the series of a name. `open` is the name that is
 * expanded in the list. `from` is the index at which the page of names starts, and `openFrom` is
 * the same for the expanded name's series. `stall` chooses a stall.
 * @typedef {Record<"search" | "sort" | "from" | "open" | "openFrom" | "name" | "key" | "stall" | "stallSort", string>} View
 */

/** @returns {View} */
function viewInUrl() {
  const given = new URLSearchParams(location.hash.slice(1));
  const view = { search: "", sort: "", from: "", open: "", openFrom: "", name: "", key: "", stall: "", stallSort: "" };
  for (const part of /** @type {(keyof View)[]} */ (Object.keys(view))) view[part] = given.get(part) ?? "";
  return view;
}

let view = viewInUrl();

/** @type {(parts: Partial<View>) => URLSearchParams} */
const encoded = (parts) => new URLSearchParams(Object.entries(parts).filter(([, value]) => value));

/**
 * Changes the view, and fetches its data. Choosing another meter adds an entry to the browser's
 * history, so that Back returns to the previous meter. The page's automatic first choice adds none.
 * @param {Partial<View>} changes
 * @param {boolean} [isStep]
 */
function go(changes, isStep) {
  const before = view;
  view = { ...view, ...changes };
  isStep ??= Boolean(before.key || before.name) && (before.key !== view.key || before.name !== view.name);
  history[isStep ? "pushState" : "replaceState"](null, "", `#${encoded(view)}`);
  poll();
}

/**
 * The changes to the view that choose a row.
 * @type {(row: {name: string, key: string | null}) => Partial<View>}
 */
const choice = ({ name, key }) => (key ? { key, name: "" } : { key: "", name });
