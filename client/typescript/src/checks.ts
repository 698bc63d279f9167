// What a caller requires of a JWT, in the one form that the server and the local verifier both take.

import { invalid } from "./errors.js";
import { stringifyJson } from "./json.js";
import type { VerifyJwtOptions } from "./op.js";
import { checkOptions, isRecord, rules } from "./options.js";
import { duration, eitherUnit } from "./time.js";

export type Checks = ReturnType<typeof checksOf>;

export function checksOf(options: VerifyJwtOptions) {
  checkOptions(options, {
    audience: rules.texts,
    issuer: rules.texts,
    subject: rules.text,
    typ: rules.text,
    requiredClaims: rules.members,
    leeway: rules.seconds,
    leewayMs: rules.time,
    understoodCritical: rules.texts,
    allowAnyAudience: rules.flag,
    allowMissingExpiry: rules.flag,
  });
  const [issuer, ...otherIssuers] = [options.issuer ?? []].flat();
  return {
    issuer,
    otherIssuers,
    requiredClaims: Object.entries(options.requiredClaims ?? {}).map(requirement),
    audiences: [options.audience ?? []].flat(),
    subject: options.subject,
    type: options.typ,
    leeway: duration(eitherUnit("leeway", options.leeway, options.leewayMs)),
    understoodCritical: [options.understoodCritical ?? []].flat(),
    allowAnyAudience: options.allowAnyAudience,
    allowMissingExpiry: options.allowMissingExpiry,
  };
}

function requirement([name, wanted]: [string, unknown]) {
  const isScalar = (v: unknown) => v !== "" && ["string", "number", "bigint", "boolean"].includes(typeof v);
  const refusal = () => invalid(`the claim "${name}" needs a value, or "oneOf" or "contains" with values, and none empty`);
  const lists = Object.entries(isRecord(wanted) ? wanted : { oneOf: [wanted] });
  if (lists.length === 0) throw refusal();
  const result = { name, oneOf: [] as string[], contains: [] as string[] };
  for (const [kind, values] of lists) {
    if (kind !== "oneOf" && kind !== "contains") throw refusal();
    if (!Array.isArray(values) || values.length === 0 || !values.every(isScalar)) throw refusal();
    result[kind] = values.map((v) => (typeof v === "string" ? v : stringifyJson(v)));
  }
  return result;
}
