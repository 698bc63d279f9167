// Times, spans and numbers, as people read them.

import { now } from "./api.js";
import { element } from "./dom.js";

export const day = 86_400_000;

const units = /** @type {const} */ ([["year", 365 * day], ["day", day], ["hour", 3_600_000], ["minute", 60_000], ["second", 1000]]);
const relative = new Intl.RelativeTimeFormat("en");
const calendar = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", year: "numeric", timeZone: "UTC" });

/** @param {number} at */
export function date(at) {
  return calendar.format(at);
}

/** @param {number} at */
export function exact(at) {
  return `${new Date(at).toISOString().slice(0, 19).replace("T", " ")} UTC`;
}

/** @param {number} at */
export function fromNow(at) {
  const span = at - now();
  const [unit, size] = units.find(([, size]) => Math.abs(span) >= 2 * size) ?? [];
  return unit && size ? relative.format(Math.round(span / size), unit) : "just now";
}

/**
 * Shows a time, with the exact one as its tooltip.
 * @param {string | undefined} time
 * @param {(at: number) => string} format
 */
export function when(time, format = fromNow) {
  return time !== undefined && element("time", { datetime: time, title: exact(Date.parse(time)) }, format(Date.parse(time)));
}

/** @param {string | undefined} duration */
export function span(duration) {
  if (!duration) return undefined;
  const length = parseFloat(duration) * 1000;
  const [unit, size] = units.find(([, size]) => length % size === 0) ?? ["second", 1000];
  return count(Math.round(length / size), unit);
}

/** @param {number | string} [n] */
export function number(n = 0) {
  return BigInt(n).toLocaleString("en");
}

/**
 * @param {number} n
 * @param {string} noun
 */
export function count(n, noun) {
  return `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
}

/** @param {string} [state] as the API spells it */
export function stateName(state = "unknown") {
  return state.replace("VERSION_STATE_", "").replace("_", " ").toLowerCase();
}
