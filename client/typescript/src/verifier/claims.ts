// The server's rules for claims, in its order. Refusals reach logs, so they never repeat a claim's value.

import type { Checks } from "../checks.js";
import { failure, invalid, malformed, overLimit } from "../errors.js";
import { milliseconds } from "../time.js";
import { Literal, stringMember, stringsMember, type Members, type Value } from "./strict-json.js";

const defaultLeewayMs = 10_000;
const longestLeewayMs = 300_000;
const mostRequiredValues = 256;
const endOfTime = Date.UTC(9999, 11, 31, 23, 59, 59);

const mismatch = (message: string) => failure("CLAIM_MISMATCH", message);
const leewayOf = (checks: Checks) => milliseconds(checks.leeway) ?? defaultLeewayMs;

/** Refuses the checks that the server would refuse. */
export function validateChecks(checks: Checks): void {
  if (leewayOf(checks) > longestLeewayMs) throw overLimit("the leeway is over the limit of 5 minutes");
  if (checks.allowAnyAudience && checks.audiences.length > 0) throw invalid("an audience is named, and the check of the audience is also waived");
  if (checks.requiredClaims.some(({ name }) => name === "")) throw invalid("a required claim needs a name");
  if (checks.requiredClaims.flatMap(({ oneOf, contains }) => [...oneOf, ...contains]).length > mostRequiredValues) {
    throw overLimit(`the required claims are over the limit of ${String(mostRequiredValues)} values`);
  }
}

export function checkClaims(claims: Members, header: Members, checks: Checks, now: number): void {
  const [issuer, subject] = ["iss", "sub", "jti"].map((name) => stringMember(claims, name));
  const aud = claims.get("aud");
  const audiences = typeof aud === "string" ? [aud] : stringsMember(claims, "aud");
  checkTimes(claims, checks, now);
  if (checks.issuer && ![checks.issuer, ...checks.otherIssuers].includes(issuer ?? "")) {
    throw mismatch(`the token's "iss" is not ${[checks.issuer, ...checks.otherIssuers].map((one) => JSON.stringify(one)).join(" or ")}`);
  }
  const typ = stringMember(header, "typ");
  if (checks.audiences.length > 0) {
    if (!audiences?.some((one) => checks.audiences.includes(one))) throw mismatch(`the token's "aud" does not have the expected audience`);
  } else if (audiences && !checks.allowAnyAudience) {
    throw mismatch('the token has an audience ("aud"), and the caller has neither named one nor waived the check');
  }
  if (checks.subject && subject !== checks.subject) throw mismatch(`the token's "sub" is not the expected subject`);
  if (checks.type && (typ === undefined || mediaType(typ) !== mediaType(checks.type))) throw mismatch(`the token's "typ" is not "${checks.type}"`);
  for (const required of checks.requiredClaims) checkRequired(claims, required);
}

function checkTimes(claims: Members, checks: Checks, now: number): void {
  const [expires = Infinity, notBefore = 0, issuedAt = 0] = ["exp", "nbf", "iat"].map((name) => timeMember(claims, name));
  const leeway = leewayOf(checks);
  if (expires > endOfTime && !checks.allowMissingExpiry) {
    throw mismatch('the token has no "exp", or one after the year 9999, as if in milliseconds, and the caller has not allowed that');
  }
  if (now >= expires + leeway) throw failure("TOKEN_EXPIRED", "the token has expired");
  if (Math.max(notBefore, issuedAt) > now + leeway) throw failure("TOKEN_NOT_YET_VALID", `the token's "nbf" or "iat" is in the future`);
}

function timeMember(claims: Members, name: string): number | undefined {
  const value = claims.get(name);
  if (value === undefined) return undefined;
  const seconds = value instanceof Literal ? Number(value.text) : NaN;
  if (Number.isNaN(seconds)) throw malformed(`"${name}" must be a number of seconds since 1970`);
  return seconds * 1000;
}

// RFC 7515 §4.1.9. Only ASCII has case here.
function mediaType(typ: string): string {
  return typ.replace(/[A-Z]/g, (letter) => letter.toLowerCase()).replace(/^application\//, "");
}

function checkRequired(claims: Members, { name, oneOf, contains }: Checks["requiredClaims"][number]): void {
  const value = find(claims, name);
  if (value === undefined) throw mismatch(`the token has no "${name}", which the caller requires`);
  const text = scalarText(value);
  if (oneOf.length > 0 && (text === undefined || !oneOf.includes(text))) throw mismatch(`the token's "${name}" is not the expected value`);
  const parts = new Set(Array.isArray(value) ? value.map(scalarText) : text?.split(" "));
  const lacking = contains.find((one) => !parts.has(one));
  if (lacking !== undefined) throw mismatch(`the token's "${name}" does not contain "${lacking}"`);
}

/** A name that starts with "/" is a JSON Pointer, which leads only through objects. */
function find(claims: Members, name: string): Value | undefined {
  if (!name.startsWith("/")) return claims.get(name);
  let value: Value | undefined = claims;
  for (const step of name.slice(1).split("/")) {
    value = value instanceof Map ? value.get(step.replaceAll("~1", "/").replaceAll("~0", "~")) : undefined;
  }
  return value;
}

function scalarText(value: Value): string | undefined {
  if (value instanceof Literal) return value.text === "null" ? undefined : value.text;
  return typeof value === "string" ? value : undefined;
}
