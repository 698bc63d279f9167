// The form of a token, which is judged before any key is looked for.

import { malformed, overLimit } from "../errors.js";
import { Literal, readObject, stringsMember, type Members } from "./strict-json.js";

export interface Compact {
  header: Members;
  headerText: string;
  critical: string[];
  payload: Buffer;
}

const largestHeader = 64 << 10;
const largestPayload = 8 << 20;
// RFC 7515 §4.1.11 keeps these out of "crit".
const standardParameters = "alg enc zip jku jwk kid x5u x5c x5t x5t#S256 typ cty crit epk apu apv iv tag p2s p2c".split(" ");

export function readCompact(token: string): Compact {
  const segments = token.split(".", 6);
  if (segments.length === 5) throw malformed("the token is encrypted, and only the server can decrypt it");
  if (segments.length !== 3 || token.trimStart().startsWith("{")) throw malformed("a JWT is three segments of base64url, joined by dots");
  const [protectedHeader, payload, signature] = segments as [string, string, string];
  const headerBytes = decode("protected header", protectedHeader, largestHeader);
  const header = readObject("protected header", headerBytes);
  decode("signature", signature, Infinity);
  const critical = criticalOf(header);
  const b64 = header.get("b64");
  if (b64 !== undefined && !(b64 instanceof Literal && b64.text === "true" && critical.includes("b64"))) {
    throw malformed('in a JWT, "b64" can only be true, and must be listed in "crit" (RFC 7797)');
  }
  return { header, headerText: headerBytes.toString(), critical, payload: decode("payload", payload, largestPayload) };
}

function decode(what: string, segment: string, limit: number): Buffer {
  if (Buffer.byteLength(segment, "base64url") > limit) throw overLimit(`the ${what} is larger than the limit of ${String(limit)} bytes`);
  const bytes = Buffer.from(segment, "base64url");
  // Node's decoder passes over padding, white space and spare bits, and a token must have one spelling.
  if (bytes.toString("base64url") !== segment) throw malformed(`the ${what} is not valid base64url`);
  return bytes;
}

function criticalOf(header: Members): string[] {
  const names = stringsMember(header, "crit");
  if (!names) return [];
  if (names.length === 0) throw malformed('"crit" must not be empty');
  if (new Set(names).size < names.length) throw malformed('"crit" lists a name twice');
  if (names.some((name) => standardParameters.includes(name))) throw malformed('"crit" must not list a standard parameter');
  if (!names.every((name) => header.has(name))) throw malformed('"crit" lists a name that is not in the protected header');
  return names;
}
