// JSON as the server reads it. JSON.parse alone lets the last of two members win,
// takes half a surrogate pair, and forgets how a number was spelled.

import { isUtf8 } from "node:buffer";
import { malformed, overLimit } from "../errors.js";

/** A number, true, false or null, as it was spelled. */
export class Literal {
  constructor(readonly text: string) {}
}
export type Members = Map<string, Value>;
export type Value = string | Literal | Value[] | Members;

const deepest = 64;
const mostMembers = 4096;
const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|[\w.+-]+/g;

/** Reads one object. Refusals call it `what`, and repeat none of it. */
export function readObject(what: string, bytes: Buffer): Members {
  const text = bytes.toString();
  if (!/^[ \t\r\n]*\{/.test(text)) throw malformed(`the ${what} is not a JSON object`);
  if (isTooDeep(text)) throw overLimit(`the ${what} is nested deeper than the JSON depth limit of ${String(deepest)}`);
  if (!isUtf8(bytes)) throw malformed(`the ${what} is not valid UTF-8`);
  try {
    JSON.parse(text);
  } catch {
    throw malformed(`the ${what} is not valid JSON`);
  }
  const members = treeOf(what, text) as Members;
  if (members.size > mostMembers) throw overLimit(`the ${what} has more members than the limit of ${String(mostMembers)}`);
  return members;
}

/** The text is known to be JSON, so commas and colons say nothing. */
function treeOf(what: string, text: string): Value {
  const matches = text.matchAll(tokens);
  const next = () => (matches.next().value as RegExpExecArray)[0];
  const read = (token: string): Value => {
    if (token === "[") {
      const elements: Value[] = [];
      while ((token = next()) !== "]") elements.push(read(token));
      return elements;
    }
    if (token === "{") {
      const members: Members = new Map();
      while ((token = next()) !== "}") {
        const name = read(token) as string;
        if (members.has(name)) throw malformed(`the ${what} has a duplicate member name`);
        members.set(name, read(next()));
      }
      return members;
    }
    if (!token.startsWith('"')) return new Literal(token);
    const string = JSON.parse(token) as string;
    if (/\p{Surrogate}/u.test(string)) throw malformed(`the ${what} has half a surrogate pair`);
    return string;
  };
  return read(next());
}

function isTooDeep(text: string): boolean {
  let depth = 0;
  let quoted = false;
  for (let i = 0; i < text.length && depth <= deepest; i++) {
    const c = text[i];
    if (c === '"') quoted = !quoted;
    else if (quoted) i += c === "\\" ? 1 : 0;
    else if (c === "{" || c === "[") depth++;
    else if (c === "}" || c === "]") depth--;
  }
  return depth > deepest;
}

// To take a member of the wrong type for absent would turn its check off.

export function stringMember(members: Members, name: string): string | undefined {
  const value = members.get(name);
  if (value === undefined || typeof value === "string") return value;
  throw malformed(`"${name}" must be a string`);
}

export function stringsMember(members: Members, name: string): string[] | undefined {
  const value = members.get(name);
  if (value === undefined) return undefined;
  if (Array.isArray(value) && value.length > mostMembers) throw overLimit(`"${name}" has more entries than the limit of ${String(mostMembers)}`);
  if (Array.isArray(value) && value.every((one) => typeof one === "string")) return value;
  throw malformed(`"${name}" must be an array of strings`);
}
