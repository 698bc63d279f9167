// Creating a key and reading its public half, without the generated messages.

import type { MessageInitShape } from "@bufbuild/protobuf";
import type { JWK } from "jose";
import type { CreateKeyRequestSchema, GetPublicKeysResponse } from "./gen/signet/v1/keys_pb.js";
import type { Used } from "./op.js";
import { checkOptions, rules } from "./options.js";
import { duration, milliseconds } from "./time.js";

export interface CreateKeyOptions {
  /** The "enc" that an encryption key writes: A256GCM by default. */
  encryption?: string;
  /** Makes a KMJWS key. */
  mac?: string;
  /** The curve of an ECDH-ES key: P-256 by default. */
  curve?: string;
  rsaBits?: number;
  /** The configured provider that holds the private material. */
  provider?: string;
  /** What is off unless it is named, such as "export". */
  allow?: readonly string[];
  hideFromHttp?: boolean;
  rotationPeriodMs?: number;
  /** How long a retired version stays published. */
  retentionMs?: number;
  profile?: TokenProfile;
}

/** Restricts the JWTs that a key signs. */
export interface TokenProfile {
  issuer?: string;
  audiences?: readonly string[];
  typ?: string;
  defaultTtlMs?: number;
  maxTtlMs?: number;
  requiredClaims?: readonly string[];
  forbiddenClaims?: readonly string[];
}

/** A new key, with its primary version. */
export type CreatedKey = Used & { name: string; algorithm: string };
export type PublicKey = Used & { jwk: JWK; pem: string };

export interface PublicKeys {
  algorithm: string;
  /** The JWK Set, with the primary version first. */
  jwks: { keys: JWK[] };
  /** The same keys, one by one. */
  keys: PublicKey[];
  /** How long they may be cached. */
  maxAgeMs: number;
  /** What the key's profile requires of a JWT. */
  issuer: string | undefined;
  typ: string | undefined;
}

const { text, texts, flag, count, lifetime, members } = rules;
const list = (values: readonly string[] = []) => [values].flat();

export function createKeyRequest(name: string, algorithm: string, options: CreateKeyOptions): MessageInitShape<typeof CreateKeyRequestSchema> {
  checkOptions(options, {
    encryption: text, mac: text, curve: text, rsaBits: count, provider: text,
    allow: texts, hideFromHttp: flag, rotationPeriodMs: lifetime, retentionMs: lifetime, profile: members,
  });
  const { allow, hideFromHttp, rotationPeriodMs, retentionMs, profile, ...spec } = options;
  const policy = {
    allow: list(allow),
    hideFromHttp,
    rotationPeriod: duration(rotationPeriodMs),
    retention: duration(retentionMs),
    profile: profile && profileMessage(profile),
  };
  return { name, spec: { algorithm, ...spec }, policy };
}

function profileMessage(profile: TokenProfile) {
  checkOptions(profile, { issuer: text, audiences: texts, typ: text, defaultTtlMs: lifetime, maxTtlMs: lifetime, requiredClaims: texts, forbiddenClaims: texts });
  return {
    issuer: profile.issuer,
    audiences: list(profile.audiences),
    type: profile.typ,
    defaultTtl: duration(profile.defaultTtlMs),
    maxTtl: duration(profile.maxTtlMs),
    requiredClaims: list(profile.requiredClaims),
    forbiddenClaims: list(profile.forbiddenClaims),
  };
}

export function publicKeysOf(response: GetPublicKeysResponse): PublicKeys {
  return {
    algorithm: response.algorithm,
    jwks: JSON.parse(response.jwks) as PublicKeys["jwks"],
    keys: response.keys.map(({ version, kid, jwk, pem }) => ({ version, kid, jwk: JSON.parse(jwk) as JWK, pem })),
    maxAgeMs: milliseconds(response.maxAge) ?? 0,
    issuer: response.issuer || undefined,
    typ: response.type || undefined,
  };
}
