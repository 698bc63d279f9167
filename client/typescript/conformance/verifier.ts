// Takes the local verifier through the shared scenarios.

import { createInterface } from "node:readline";
import { AccessError, Client, InvalidObjectError, RequestError, stringifyJson, TemporaryError } from "@signet-kms/client";
import type { VerifiedJwt, Verifier, VerifyJwtOptions } from "@signet-kms/client";

interface Members {
  op: string;
  addresses: string[];
  token: string;
  retry_ms?: number;
  key: string;
  object: string;
  max_stale_ms?: number;
  checks: {
    audiences?: string[];
    any_audience?: boolean;
    issuer?: string;
    subject?: string;
    typ?: string;
    allow_missing_expiry?: boolean;
    leeway_ms?: number;
    critical?: string[];
    claims?: { name: string; one_of?: string[]; contains: string[] }[];
  };
}

const kinds = { object: InvalidObjectError, access: AccessError, request: RequestError, temporary: TemporaryError };
let client: Client | undefined;
let verifier: Verifier | undefined;

function defined<T extends object>(options: T): T {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as T;
}

function checks({ checks: c }: Members): VerifyJwtOptions {
  return defined({
    audience: c.audiences,
    allowAnyAudience: c.any_audience,
    issuer: c.issuer,
    subject: c.subject,
    typ: c.typ,
    allowMissingExpiry: c.allow_missing_expiry,
    leewayMs: c.leeway_ms,
    understoodCritical: c.critical,
    requiredClaims: c.claims && Object.fromEntries(c.claims.map(({ name, one_of: oneOf, contains }) => [name, oneOf ? { oneOf } : { contains }])),
  });
}

const accepted = ({ claims, kid }: VerifiedJwt) => ({ claims: stringifyJson(claims), kid });

async function answer(m: Members): Promise<object> {
  if (m.op === "connect") {
    client?.close();
    client = new Client(m.addresses, defined({ token: m.token, retryTimeMs: m.retry_ms }));
    return {};
  }
  if (client && m.op === "verifier") {
    verifier = await client.verifier(m.key, defined({ ...checks(m), maxStaleMs: m.max_stale_ms }));
    return {};
  }
  if (client && m.op === "verify_jwt") return accepted(await client.verifyJwt(m.key, m.object, checks(m)));
  if (verifier && m.op === "verify_locally") return accepted(await verifier.verify(m.object));
  throw new Error(`the op ${m.op} is unknown, or comes too early`);
}

function refusal(error: unknown): object {
  for (const [kind, type] of Object.entries(kinds)) {
    if (error instanceof type) return { reason: error.reason, message: error.message, kind };
  }
  throw error;
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await answer(JSON.parse(line) as Members).catch(refusal)));
}
client?.close();
