// Node 20's JSON can neither write a bigint nor show a number's digits, so such
// a number passes through it as a string with a prefix that no input can guess.

import { randomUUID } from "node:crypto";
import { invalid } from "./errors.js";

export type Json = null | boolean | number | bigint | string | Json[] | JsonObject;
export interface JsonObject {
  [name: string]: Json;
}

const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Like JSON.parse, but an integer beyond Number.MAX_SAFE_INTEGER becomes a bigint. */
export function parseJson(text: string): Json {
  const mark = randomUUID();
  const marked = text.replace(stringOrNumber, (token) =>
    /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${mark}${token}"` : token,
  );
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value,
  ) as Json;
}

/** Like JSON.stringify, but it writes a bigint exactly, and refuses a number that has lost digits. */
export function stringifyJson(root: unknown): string {
  const mark = randomUUID();
  const marked = JSON.stringify(root, function (this: Record<string, unknown>, name, converted: unknown) {
    // A program's BigInt.prototype.toJSON has been applied already.
    const value = typeof this[name] === "bigint" ? this[name] : converted;
    if (value instanceof Map || value instanceof Set || (typeof value === "number" && !Number.isFinite(value))) {
      throw invalid(`the value of "${name}" has no JSON form`);
    }
    // From 1e21 on, a number is written with an exponent and does not pass for an exact integer.
    if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) < 1e21) {
      throw invalid(`the value of "${name}" is too large to be exact; use a bigint`);
    }
    return typeof value === "bigint" ? mark + value.toString() : value;
  });
  return marked.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
}
