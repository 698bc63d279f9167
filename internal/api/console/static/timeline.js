// A key's versions, each with a bar that shows its life so far and what is due.

/** @import { Key, Version } from "../messages.js" */
import { now } from "./api.js";
import { badge, element, muted, row, table } from "./dom.js";
import { count, date, day, exact, fromNow, number, stateName, when } from "./format.js";

/** @type {Record<string, Parameters<typeof badge>[1]>} */
const tones = { primary: "good", next: "info", "destroy scheduled": "bad", disabled: "warn" };

/** @param {string | undefined} time */
const at = (time) => (time ? Date.parse(time) : undefined);

/**
 * Returns what next happens to a version by itself, and when.
 * @param {Key} key
 * @param {Version} version
 * @returns {[string, string | undefined]}
 */
function due(key, version) {
  switch (stateName(version.state)) {
    case "next":
      return ["becomes primary", key.nextRotationTime];
    case "primary":
      return ["rotates", key.nextRotationTime];
    case "destroy scheduled":
      return ["to be destroyed", version.destroyTime];
    default:
      return ["leaves the JWK Set", (at(version.unpublishTime) ?? 0) > now() ? version.unpublishTime : undefined];
  }
}

/**
 * Returns the stretches of a version's life, each with its start and end. The API does not
 * say when a version went out of use, so its bar stops at the last time that it was in use.
 * @param {Version} version
 * @returns {[string, number | undefined, number][]}
 */
function stretches(version) {
  const [created, promoted, retired] = [Date.parse(version.createTime), at(version.promoteTime), at(version.retireTime)];
  const state = stateName(version.state);
  const end = ["next", "primary", "retired"].includes(state) ? now() : Math.max(retired ?? created, at(version.lastUsed) ?? 0);
  const waited = promoted ?? (state === "next" ? end : retired);
  return [
    ["next", waited !== undefined && waited - created > 1000 ? created : undefined, waited ?? end],
    ["primary", promoted, retired ?? end],
    ["retired", retired ?? (waited === undefined ? created : undefined), end],
  ];
}

/**
 * @param {Key} key
 * @param {Version} version
 * @param {(time: string | undefined) => Node | false} show
 */
function story(key, version, show) {
  const published = key.next !== undefined || version.publicOnly;
  const [event, time] = due(key, version);
  /** @type {[string, Node | false][]} */
  const parts = [
    [version.origin === "generated" ? (published ? "published" : "created") : (version.origin ?? "created"), show(version.createTime)],
    ["primary", show(version.promoteTime)],
    ["retired", show(version.retireTime)],
    ["revoked", show(version.revokeTime)],
    ["destroyed", stateName(version.state) === "destroyed" && show(version.destroyTime)],
    [(at(time) ?? Infinity) < now() ? "was due" : event, when(time)],
  ];
  return element("div", { class: "story" }, ...parts.map(([name, value]) => value && element("span", {}, `${name} `, value)));
}

/**
 * @param {Key} key
 * @param {Version[]} versions
 */
export function timeline(key, versions) {
  const start = Math.min(...versions.map((version) => Date.parse(version.createTime)));
  const end = Math.max(now(), start + 1000, ...versions.map((version) => at(due(key, version)[1]) ?? 0));
  const format = now() - start > 2 * day ? date : fromNow;
  /** @param {number} time */
  const percent = (time) => (100 * (Math.max(time, start) - start)) / (end - start);

  /**
   * @param {string} kind
   * @param {number | undefined} from
   * @param {number} [to]
   */
  function mark(kind, from, to) {
    if (from === undefined || (to !== undefined && to < from)) return false;
    const made = element("i", { class: kind, title: `${kind}: ${exact(from)}` });
    made.style.left = `${percent(from)}%`;
    if (to !== undefined) made.style.width = `${percent(to) - percent(from)}%`;
    return made;
  }

  /** @param {Version} version */
  function versionRow(version) {
    const state = stateName(version.state);
    const dueAt = at(due(key, version)[1]);
    const track = element(
      "div",
      { class: "track", "aria-hidden": "true" },
      ...stretches(version).map(([kind, from, to]) => mark(kind, from, to)),
      dueAt !== undefined && mark("ahead", now(), dueAt),
      mark("now", now()),
      mark("due", dueAt),
      mark("used", at(version.lastUsed)),
    );
    const refused = version.refusedUses && element("div", { class: "refused" }, `Asked for ${count(Number(version.refusedUses), "time")} while out of use`);
    return row(
      element("div", {}, element("b", {}, `v${version.version} `), badge(state, tones[state] ?? "plain"), element("code", { title: version.kid ?? "" }, version.kid)),
      element("div", {}, track, story(key, version, (time) => when(time, format)), refused),
      when(version.lastUsed) || muted("no record"),
      number(version.writes),
      number(version.reads),
    );
  }

  const axis = element("div", { class: "axis" }, element("span", {}, format(start)), element("span", {}, format(end)));
  const legend = [["next", "published ahead"], ["primary", "primary"], ["retired", "retired"], ["used", "last used"], ["now", "now"], ["due", "due"]];
  return element(
    "div",
    { class: "timeline" },
    element("ul", { class: "legend", "aria-hidden": "true" }, ...legend.map(([kind, name]) => element("li", {}, element("i", { class: kind }), name))),
    table(["Version", axis, "Last used", "Writes", "Reads"], element("tbody", {}, ...versions.map(versionRow))),
  );
}
