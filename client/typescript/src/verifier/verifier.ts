import { checksOf, type Checks } from "../checks.js";
import { failure, invalid } from "../errors.js";
import { parseJson, type JsonObject } from "../json.js";
import type { PublicKeys } from "../keys.js";
import type { VerifiedJwt, VerifyJwtOptions } from "../op.js";
import { checkOptions, requirePlain, rules } from "../options.js";
import { checkClaims, validateChecks } from "./claims.js";
import { readCompact } from "./compact.js";
import { KeyCache } from "./key-cache.js";
import { candidates, findSigner, importKeySet, type KeySet } from "./key-set.js";
import { readObject } from "./strict-json.js";

/**
 * Checks one key's JWTs in this process, by the rules of verifyJwt. It calls the server only when the public
 * keys' max-age is over, and for an unknown "kid". So it accepts a revoked version for up to that max-age.
 */
export interface Verifier {
  verify(jwt: string): Promise<VerifiedJwt>;
}

export interface VerifierOptions extends VerifyJwtOptions {
  /** How long past their max-age the public keys serve in an outage: an hour by default. Any other refusal ends them at once. */
  maxStaleMs?: number;
}

export async function newVerifier(fetch: (timeoutMs: number) => Promise<PublicKeys>, options: VerifierOptions): Promise<Verifier> {
  requirePlain(options);
  const { maxStaleMs = 3_600_000, ...own } = options;
  checkOptions({ maxStaleMs }, { maxStaleMs: rules.time });
  const checks = checksOf(own);
  validateChecks(checks);
  const cache = new KeyCache(async (timeoutMs) => importKeySet(await fetch(timeoutMs)), maxStaleMs);
  await cache.get();
  return { verify: (jwt) => verify(jwt, cache, checks) };
}

async function verify(jwt: string, cache: KeyCache<KeySet>, checks: Checks): Promise<VerifiedJwt> {
  if (typeof jwt !== "string") throw invalid("the token must be a string");
  let set = await cache.get();
  const { header, headerText, critical, payload } = readCompact(jwt);
  if (candidates(set, header).length === 0) set = await cache.refetch(set);
  const versions = candidates(set, header);
  if (versions.length === 0) throw failure("UNKNOWN_KEY_ID", `the key has no published version with the token's "kid"`);
  if (!critical.every((name) => name === "b64" || checks.understoodCritical.includes(name))) {
    throw failure("UNKNOWN_CRITICAL", "the header marks an extension as critical, and the caller has not declared it understood");
  }
  const signer = await findSigner(jwt, versions, set.algorithm, critical);
  const withProfile = { ...checks, issuer: checks.issuer ?? set.issuer, type: checks.type ?? set.typ };
  checkClaims(readObject("claim set", payload), header, withProfile, Date.now());
  return { claims: parseJson(payload.toString()) as JsonObject, header: parseJson(headerText) as JsonObject, ...signer };
}
