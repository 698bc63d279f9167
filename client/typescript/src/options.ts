import { ScalarType, type DescField, type DescMessage } from "@bufbuild/protobuf";
import { invalid } from "./errors.js";

type Rule = readonly [expected: string, test: (value: unknown) => boolean];

const isText = (value: unknown) => typeof value === "string" && value !== "";
const isTime = (value: unknown) => typeof value === "number" && value >= 0 && value < Infinity;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** What an object inherits, as from a class's getter, is not among its entries, and would be lost. */
function isPlain(value: unknown): value is Record<string, unknown> {
  // Another realm, such as a test runner's, has an Object.prototype of its own.
  return isRecord(value) && Object.getPrototypeOf(Object.getPrototypeOf(value) ?? Object.prototype) === null;
}

export function requirePlain(options: unknown): void {
  if (!isPlain(options)) throw invalid("the options must be a plain object");
}

export const rules = {
  text: ["a string that is not empty", isText],
  texts: ["one or more strings that are not empty", (v) => isText(v) || (Array.isArray(v) && v.length > 0 && v.every(isText))],
  flag: ["true or false", (v) => typeof v === "boolean"],
  bytes: ["bytes or a string", (v) => typeof v === "string" || v instanceof Uint8Array],
  object: ["an object", isRecord],
  members: ["a plain object that is not empty", (v) => isPlain(v) && Object.keys(v).length > 0],
  time: ["a number of milliseconds", isTime],
  lifetime: ["a number of milliseconds over zero", (v) => isTime(v) && v !== 0],
  seconds: ["a number of seconds", isTime],
  lifetimeSeconds: ["a number of seconds over zero", (v) => isTime(v) && v !== 0],
  count: ["a whole number over zero", (v) => Number.isInteger(v) && (v as number) > 0],
  token: ["a function, or a string that is not empty", (v) => isText(v) || typeof v === "function"],
  signal: ["an AbortSignal", (v) => v === undefined || v instanceof AbortSignal],
} satisfies Record<string, Rule>;

/** Types are gone at run time, where a misspelt, empty or undefined option would switch a check off. */
export function checkOptions<T extends object>(options: T, known: Record<keyof T, Rule>): void {
  requirePlain(options);
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(known, name)) throw invalid(`the option "${name}" is unknown`);
    const [expected, test] = known[name as keyof T];
    if (!test(value)) throw invalid(`the option "${name}" must be ${expected}`);
  }
}

/** Protobuf would drop a misspelt field, and with it perhaps a check. */
export function checkFields(schema: DescMessage, init: unknown): void {
  if (!isRecord(init)) return;
  for (const [name, value] of Object.entries(init)) {
    if (name.startsWith("$")) continue;
    const member = schema.members.find((one) => one.localName === name);
    if (!member) throw invalid(`${schema.name} has no field "${name}"`);
    const chosen = member.kind === "oneof" && isRecord(value) ? value : undefined;
    const field = member.kind === "oneof" ? member.fields.find((one) => one.localName === chosen?.case) : member;
    if (member.kind === "field" && !fits(member, value)) throw invalid(`the field "${name}" of ${schema.name} has the wrong type`);
    if (!field?.message || field.fieldKind === "map") continue;
    for (const item of [chosen ? chosen.value : value].flat()) checkFields(field.message, item);
  }
}

/** Protobuf would take "false" for true, a string for a list of its letters, and null or an object for an empty list. */
function fits(field: DescField, value: unknown): boolean {
  if (value === undefined) return true;
  if (field.fieldKind === "list") return Array.isArray(value);
  if (field.fieldKind === "scalar" && field.scalar === ScalarType.BOOL) return typeof value === "boolean";
  return value !== null;
}
