// Operations: each is a method of the client and an item for a batch.

import type { MessageInitShape } from "@bufbuild/protobuf";
import { invalid, SignetError } from "./errors.js";
import type { OperationSchema, Result } from "./gen/signet/v1/batch_pb.js";
import { parseJson, stringifyJson, type JsonObject } from "./json.js";
import { checkOptions, isRecord, rules } from "./options.js";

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
export interface SignJwtOptions extends SignOptions {
  /** How long the token lives, if the claims have no "exp". */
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
  leewayMs?: number;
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

export function signJwt(key: string, claims: object, options: SignJwtOptions = {}): Operation<SignedJwt> {
  checkOptions(options, { ttlMs: rules.lifetime, header: rules.object });
  if (!isRecord(claims)) throw invalid("the claims must be an object");
  const value = { key, claims: stringifyJson(claims), ttl: duration(options.ttlMs), protectedHeader: header(options) };
  return { request: { case: "signJwt", value }, read: (r: Response<"signJwt">) => ({ jwt: r.jwt, ...used(r) }) };
}

export function verifyJwt(key: string, jwt: string, options: VerifyJwtOptions = {}): Operation<VerifiedJwt> {
  checkOptions(options, {
    audience: rules.texts,
    issuer: rules.texts,
    subject: rules.text,
    typ: rules.text,
    requiredClaims: rules.members,
    leewayMs: rules.time,
    allowAnyAudience: rules.flag,
    allowMissingExpiry: rules.flag,
  });
  const [issuer, ...otherIssuers] = [options.issuer ?? []].flat();
  const requiredClaims = Object.entries(options.requiredClaims ?? {}).map(requirement);
  const value = {
    key,
    jwt,
    issuer,
    otherIssuers,
    requiredClaims,
    audiences: [options.audience ?? []].flat(),
    subject: options.subject,
    type: options.typ,
    leeway: duration(options.leewayMs),
    allowAnyAudience: options.allowAnyAudience,
    allowMissingExpiry: options.allowMissingExpiry,
  };
  const read = (r: Response<"verifyJwt">) => {
    if (r.requiredClaimsChecked !== requiredClaims.length) {
      throw new SignetError("UNSUPPORTED", "the server is too old to check required claims");
    }
    return { claims: parseJson(r.claims) as JsonObject, header: parseJson(r.protectedHeader) as JsonObject, ...used(r) };
  };
  return { request: { case: "verifyJwt", value }, read };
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

function used(response: Used | undefined): Used {
  if (!response) throw new SignetError("INTERNAL", "the server's answer names no version");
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

function duration(ms: number | undefined) {
  return ms === undefined ? undefined : { seconds: BigInt(Math.floor(ms / 1000)), nanos: Math.floor((ms % 1000) * 1e6) };
}
