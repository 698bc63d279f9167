// Operations: each is a method of the client and an item for a batch.

import type { MessageInitShape } from "@bufbuild/protobuf";
import { checksOf } from "./checks.js";
import { failure, invalid, RequestError } from "./errors.js";
import type { OperationSchema, Result } from "./gen/signet/v1/batch_pb.js";
import { parseJson, stringifyJson, type JsonObject } from "./json.js";
import { checkOptions, isRecord, rules } from "./options.js";
import { duration, eitherUnit, withNumericDates } from "./time.js";

type Request = NonNullable<MessageInitShape<typeof OperationSchema>["request"]>;
type Kind = NonNullable<Request["case"]>;
type Response<K extends Kind> = Extract<Result["outcome"], { case: K }>["value"];

/** A request that is not yet sent, and the way to read its answer. */
export interface Operation<T> {
  readonly request: Request & { case: Kind };
  readonly read: (response: never) => T;
}

/** A string stands for its UTF-8. */
export type Bytes = Uint8Array | string;
export type Scalar = string | number | bigint | boolean;
/** What a claim must be, be one of, or contain: as elements of an array, or as words, as in "scope". */
export type Requirement = Scalar | { oneOf: readonly Scalar[] } | { contains: readonly Scalar[] };

/** The version of the key that did the work. */
export interface Used {
  version: number;
  kid: string;
}
export type Signed = Used & { jws: string };
export type Verified = Used & { payload: Buffer };
export type Encrypted = Used & { jwe: string };
export type Decrypted = Used & { plaintext: Buffer };
export type Rewrapped = Encrypted & { sourceVersion: number };
/** A new secret, and its JWE, from which decrypt gets it back. */
export type DataKey = Encrypted & { plaintext: Buffer };
export type SignedJwt = Used & { jwt: string };
export type VerifiedJwt = Used & { claims: JsonObject; header: JsonObject };
/** The primary version. It is still the old one if the promotion has a scheduledTime. */
export type Rotated = Used & { scheduledTime: Date | undefined; warnings: string[] };

export interface SignOptions {
  /** Parameters to add to the protected header. */
  header?: object;
}
export interface DecryptOptions {
  /** Binds a JWE to its context, and is readable in it. */
  aad?: Bytes;
  /** What Vault's Transit calls the context, not in base64. It binds as aad does. */
  context?: Bytes;
}
export type EncryptOptions = SignOptions & DecryptOptions;
export interface RewrapOptions extends DecryptOptions {
  /** The key to encrypt with, if it is another. */
  destinationKey?: string;
}
export interface DataKeyOptions extends DecryptOptions {
  /** In bytes, from 16 to 1024: 32 by default. */
  size?: number;
}
export interface SignJwtOptions extends SignOptions {
  /** How many seconds the token lives, if the claims have no "exp". */
  ttl?: number;
  /** The same in milliseconds. */
  ttlMs?: number;
}
/** By default a token must expire, and must have no audience. */
export interface VerifyJwtOptions {
  audience?: string | readonly string[];
  issuer?: string | readonly string[];
  subject?: string;
  typ?: string;
  /** By a claim's name or JSON Pointer. */
  requiredClaims?: Record<string, Requirement>;
  /** The allowance for clocks that disagree, in seconds: 10 by default, and 300 at most. */
  leeway?: number;
  /** The same in milliseconds. */
  leewayMs?: number;
  /** The extensions in the header's "crit" that the caller handles. */
  understoodCritical?: readonly string[];
  allowAnyAudience?: boolean;
  allowMissingExpiry?: boolean;
}
export interface RotateOptions {
  /** Promote now, even if verifiers will not yet know the kid. */
  immediate?: boolean;
  /** The primary has leaked: refuse what it signed or encrypted. */
  revoke?: boolean;
}

export function sign(key: string, payload: Bytes, options: SignOptions = {}): Operation<Signed> {
  checkOptions(options, { header: rules.object });
  const value = { key, payload: bytes(payload), protectedHeader: header(options) };
  return { request: { case: "sign", value }, read: (r: Response<"sign">) => ({ jws: r.jws, ...used(r) }) };
}

export function verify(key: string, jws: string, options: Record<string, never> = {}): Operation<Verified> {
  checkOptions(options, {});
  return {
    request: { case: "verify", value: { key, jws } },
    read: (r: Response<"verify">) => ({ payload: Buffer.from(r.payload), ...used(r.signatures[0]) }),
  };
}

function binding(options: DecryptOptions): { aad: Uint8Array; context: Uint8Array } {
  return { aad: bytes(options.aad ?? ""), context: bytes(options.context ?? "") };
}

export function encrypt(key: string, plaintext: Bytes, options: EncryptOptions = {}): Operation<Encrypted> {
  checkOptions(options, { aad: rules.bytes, context: rules.bytes, header: rules.object });
  const value = { key, plaintext: bytes(plaintext), ...binding(options), protectedHeader: header(options) };
  return { request: { case: "encrypt", value }, read: (r: Response<"encrypt">) => ({ jwe: r.jwe, ...used(r) }) };
}

export function decrypt(key: string, jwe: string, options: DecryptOptions = {}): Operation<Decrypted> {
  checkOptions(options, { aad: rules.bytes, context: rules.bytes });
  return {
    request: { case: "decrypt", value: { key, jwe, ...binding(options) } },
    read: (r: Response<"decrypt">) => ({ plaintext: Buffer.from(r.plaintext), ...used(r) }),
  };
}

export function rewrap(key: string, jwe: string, options: RewrapOptions = {}): Operation<Rewrapped> {
  checkOptions(options, { aad: rules.bytes, context: rules.bytes, destinationKey: rules.text });
  return {
    request: { case: "rewrap", value: { key, jwe, destinationKey: options.destinationKey, ...binding(options) } },
    read: (r: Response<"rewrap">) => ({ jwe: r.jwe, sourceVersion: r.sourceVersion, ...used(r) }),
  };
}

export function generateDataKey(key: string, options: DataKeyOptions = {}): Operation<DataKey> {
  checkOptions(options, { aad: rules.bytes, context: rules.bytes, size: rules.count });
  return {
    request: { case: "generateDataKey", value: { key, size: options.size, ...binding(options) } },
    read: (r: Response<"generateDataKey">) => ({ plaintext: Buffer.from(r.plaintext), jwe: r.jwe, ...used(r) }),
  };
}

export function signJwt(key: string, claims: object, options: SignJwtOptions = {}): Operation<SignedJwt> {
  checkOptions(options, { ttl: rules.lifetimeSeconds, ttlMs: rules.lifetime, header: rules.object });
  if (!isRecord(claims)) throw invalid("the claims must be an object");
  const ttl = duration(eitherUnit("ttl", options.ttl, options.ttlMs));
  const value = { key, claims: stringifyJson(withNumericDates(claims)), ttl, protectedHeader: header(options) };
  return { request: { case: "signJwt", value }, read: (r: Response<"signJwt">) => ({ jwt: r.jwt, ...used(r) }) };
}

export function verifyJwt(key: string, jwt: string, options: VerifyJwtOptions = {}): Operation<VerifiedJwt> {
  const value = { key, jwt, ...checksOf(options) };
  const read = (r: Response<"verifyJwt">) => {
    if (r.requiredClaimsChecked !== value.requiredClaims.length) {
      throw new RequestError("UNSUPPORTED", "the server is too old to check required claims");
    }
    return { claims: parseJson(r.claims) as JsonObject, header: parseJson(r.protectedHeader) as JsonObject, ...used(r) };
  };
  return { request: { case: "verifyJwt", value }, read };
}

function used(response: Used | undefined): Used {
  if (!response) throw failure("INTERNAL", "the server's answer names no version");
  return { version: response.version, kid: response.kid };
}

function bytes(value: Bytes): Uint8Array {
  if (typeof value === "string") return Buffer.from(value);
  if (value instanceof Uint8Array) return value;
  throw invalid("the data must be bytes or a string");
}

function header(options: SignOptions): string {
  return options.header ? stringifyJson(options.header) : "";
}
