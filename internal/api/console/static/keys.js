// The list of keys. All are fetched, to be counted and searched, but one page is drawn.

/** @import { Key } from "../messages.js" */
import { call, now } from "./api.js";
import { badges, concerns, isTrust } from "./attention.js";
import { button, element, fill, muted, problem, row, table, title } from "./dom.js";
import { number, when } from "./format.js";

const rowsPerPage = 50;
const filters = [{ name: "All keys", meaning: "That your grants let you read", tone: "", applies: () => true }, ...concerns];

/** What the viewer chose, which outlasts a visit to a key. */
const chosen = { filter: 0, search: "", page: 0 };

/** @type {{ keys: Key[], at: number } | undefined} */
let fetched;

/**
 * Returns every key that the viewer may read, as of the last minute.
 * @param {(keys: Key[]) => void} progress is shown the keys so far
 */
export async function allKeys(progress = () => {}) {
  if (fetched && now() - fetched.at < 60_000) return fetched.keys;
  /** @type {Key[]} */
  const keys = [];
  for (let pageToken = ""; ; ) {
    const page = await call("ListKeys", { pageSize: 1000, pageToken });
    keys.push(...(page.keys ?? []));
    if (!page.nextPageToken) break;
    pageToken = page.nextPageToken;
    progress(keys);
  }
  fetched = { keys, at: now() };
  return keys;
}

/** @param {Key} key */
function keyRow(key) {
  const { algorithm, encryption, mac, provider } = key.spec;
  return row(
    element("a", { href: `#/keys/${encodeURIComponent(key.name)}` }, key.name),
    element("span", {}, algorithm, " ", muted(encryption ?? mac)),
    isTrust(key) ? muted("trusted issuer") : provider,
    key.primary ? element("span", {}, `v${key.primary.version} `, muted("of ", number(key.versionCount))) : muted("none"),
    when(key.lastUsed) || muted("no record"),
    when(key.nextRotationTime) || muted("not scheduled"),
    element("span", { class: "badges" }, ...badges(key)),
  );
}

export function keysPage() {
  /** @type {Key[]} */
  let keys = [];
  let loading = true;
  const body = element("tbody");
  const position = element("span", { role: "status", class: "muted" });
  const failure = element("div");
  const search = element("input", { type: "search", placeholder: "Search by name or algorithm", "aria-label": "Search keys", value: chosen.search });
  const tiles = filters.map((_, filter) => button("", () => choose({ filter, page: 0 })));
  const previous = button("Previous", () => choose({ page: chosen.page - 1 }));
  const next = button("Next", () => choose({ page: chosen.page + 1 }));

  /** @param {Partial<typeof chosen>} change */
  function choose(change) {
    Object.assign(chosen, change);
    const words = chosen.search.trim().toLowerCase();
    const matches = keys.filter((key) => `${key.name} ${key.spec.algorithm}`.toLowerCase().includes(words) && filters[chosen.filter].applies(key));
    const lastPage = Math.max(0, Math.ceil(matches.length / rowsPerPage) - 1);
    if (!loading) chosen.page = Math.max(0, Math.min(chosen.page, lastPage));
    const first = chosen.page * rowsPerPage;
    const shown = matches.slice(first, first + rowsPerPage);
    fill(body, ...shown.map(keyRow));
    const none = keys.length > 0 ? "No key matches." : "There is no key that you may read.";
    fill(position, loading ? "Loading…" : shown.length > 0 ? `${number(first + 1)}–${number(first + shown.length)} of ${number(matches.length)}` : none);
    tiles.forEach((tile, i) => tile.setAttribute("aria-pressed", String(i === chosen.filter)));
    // A button that is truly disabled would lose the focus.
    previous.setAttribute("aria-disabled", String(chosen.page === 0));
    next.setAttribute("aria-disabled", String(chosen.page >= lastPage));
    previous.hidden = next.hidden = lastPage === 0;
  }

  /** @param {Key[]} all */
  function show(all) {
    keys = all;
    filters.forEach((filter, i) => {
      const total = keys.filter(filter.applies).length;
      fill(tiles[i], element("span", {}, filter.name), element("strong", { class: total > 0 ? filter.tone : "" }, number(total)), muted(filter.meaning));
    });
    choose({});
  }

  async function load() {
    loading = true;
    fill(failure);
    show(keys);
    try {
      const all = await allKeys(show);
      loading = false;
      show(all);
    } catch (error) {
      fill(failure, problem(error));
      fill(position, "The list may be incomplete or out of date.");
    }
  }

  search.addEventListener("input", () => choose({ search: search.value, page: 0 }));
  const refresh = button("Refresh", () => {
    fetched = undefined;
    return load();
  });
  void load();
  return [
    title("Keys"),
    element("div", { class: "tiles", role: "group", "aria-label": "Filter" }, ...tiles),
    failure,
    element(
      "section",
      { class: "card keys" },
      element("div", { class: "bar" }, search, position, previous, next, refresh),
      table(["Name", "Algorithm", "Provider", "Primary", "Last used", "Next rotation", "Attention"], body),
    ),
  ];
}
