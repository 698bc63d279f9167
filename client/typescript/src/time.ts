import { isDate } from "node:util/types";
import { invalid } from "./errors.js";
import { isRecord } from "./options.js";

export interface Duration {
  seconds: bigint;
  nanos: number;
}

export function milliseconds(duration: Duration | undefined): number | undefined {
  return duration && Number(duration.seconds) * 1000 + Math.ceil(duration.nanos / 1e6);
}

export function duration(ms: number | undefined): Duration | undefined {
  return ms === undefined ? undefined : { seconds: BigInt(Math.floor(ms / 1000)), nanos: Math.floor((ms % 1000) * 1e6) };
}

/** The milliseconds of an option that can be given as NAME, in seconds, or as NAMEMs. */
export function eitherUnit(name: string, seconds: number | undefined, ms: number | undefined): number | undefined {
  if (seconds === undefined) return ms;
  if (ms !== undefined) throw invalid(`${name} and ${name}Ms were both given`);
  return seconds * 1000;
}

/** Writes a Date as seconds in the three claims that are times. Elsewhere it is ISO text, as in any JSON. */
export function withNumericDates(claims: Record<string, unknown>): unknown {
  // A copy would lose a class's toJSON, and so sign what that leaves out.
  const members: unknown = typeof claims.toJSON === "function" ? (claims.toJSON as (name: string) => unknown).call(claims, "") : claims;
  if (!isRecord(members)) return members;
  const copy = { ...members };
  for (const name of ["exp", "nbf", "iat"]) {
    const value = copy[name];
    if (!isDate(value)) continue;
    if (Number.isNaN(value.getTime())) throw invalid(`the claim "${name}" is an invalid Date`);
    copy[name] = Math.floor(value.getTime() / 1000);
  }
  return copy;
}
