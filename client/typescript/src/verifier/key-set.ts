// A key's public versions, and their signatures, which jose checks.

import { compactVerify, errors, importJWK } from "jose";
import { failure, invalid, malformed } from "../errors.js";
import type { PublicKey, PublicKeys } from "../keys.js";
import type { Used } from "../op.js";
import { stringMember, type Members } from "./strict-json.js";

type JoseKey = Awaited<ReturnType<typeof importJWK>>;
/** It has no key if jose cannot use it, as with 1024-bit RSA. */
export type Version = Used & { key: JoseKey | undefined };
export type KeySet = Pick<PublicKeys, "algorithm" | "maxAgeMs" | "issuer" | "typ"> & { versions: Version[] };

// The server's bound on the work that a token with no kid can cause.
const mostExtraTries = 64;
const mostExtraBytes = 32 << 20;

export async function importKeySet({ algorithm, keys, maxAgeMs, issuer, typ }: PublicKeys): Promise<KeySet> {
  const versions = await Promise.all(keys.map(async (one) => ({ version: one.version, kid: one.kid, key: await importKey(one, algorithm) })));
  if (!/^([RPE]S\d|Ed|ML-DSA-)/.test(algorithm) || (versions.length > 0 && !versions.some(({ key }) => key))) throw unusable(algorithm);
  return { algorithm, maxAgeMs, issuer, typ, versions };
}

function unusable(algorithm: string) {
  return invalid(`jose on Node ${process.versions.node} cannot verify with this ${algorithm} key; if the key signs, use verifyJwt`);
}

/** What jose can do depends on its version and on Node's, and it judges a key's size only when it verifies. So it is given a trial. */
async function importKey({ jwk }: PublicKey, alg: string): Promise<JoseKey | undefined> {
  try {
    const key = await importJWK(jwk, alg);
    await holds(`${Buffer.from(JSON.stringify({ alg })).toString("base64url")}.e30.AA`, key, alg, []);
    return key;
  } catch {
    return undefined;
  }
}

/** The versions that may have signed under a header. There are none if its kid is unknown. */
export function candidates({ algorithm, versions }: KeySet, header: Members): Version[] {
  const alg = stringMember(header, "alg");
  if (alg === undefined) throw malformed('the header has no "alg"');
  if (alg === "none") throw failure("UNSECURED", 'the object is unsecured ("alg":"none") and is never accepted');
  if (alg !== algorithm) throw failure("ALGORITHM_MISMATCH", `the token's algorithm is not the key's, which is ${algorithm}`);
  const kid = stringMember(header, "kid");
  return kid ? versions.filter((one) => one.kid === kid) : versions;
}

export async function findSigner(token: string, versions: Version[], algorithm: string, critical: string[]): Promise<Used> {
  const usable = versions.filter((one): one is Used & { key: JoseKey } => one.key !== undefined);
  if (usable.length === 0) throw unusable(algorithm);
  const tries = 1 + Math.min(mostExtraTries, Math.floor(mostExtraBytes / Buffer.byteLength(token, "base64url")));
  for (const { key, version, kid } of usable.slice(0, tries)) {
    if ((await holds(token, key, algorithm, critical)) && hasWholeSignature(token, key)) return { version, kid };
  }
  throw failure("SIGNATURE_INVALID", "the signature does not match");
}

/** OpenSSL takes an RSA-PSS signature without its leading zeros, which would give a token two spellings. */
function hasWholeSignature(token: string, key: JoseKey): boolean {
  const { modulusLength } = (key as { algorithm: { modulusLength?: number } }).algorithm;
  const signature = token.slice(token.lastIndexOf(".") + 1);
  return modulusLength === undefined || Buffer.byteLength(signature, "base64url") === Math.ceil(modulusLength / 8);
}

async function holds(token: string, key: JoseKey, algorithm: string, critical: string[]): Promise<boolean> {
  try {
    await compactVerify(token, key, { algorithms: [algorithm], crit: Object.fromEntries(critical.map((name) => [name, true])) });
    return true;
  } catch (error) {
    if (error instanceof errors.JWSSignatureVerificationFailed) return false;
    if (error instanceof errors.JWSInvalid) throw malformed("the token is not a valid JWS");
    throw error;
  }
}
