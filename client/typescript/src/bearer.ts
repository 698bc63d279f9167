// What a protected route answers (RFC 6750), in any framework.

import type { IncomingMessage } from "node:http";
import { SignetError } from "./errors.js";
import type { VerifiedJwt } from "./op.js";
import type { Verifier } from "./verifier/verifier.js";

export interface Refusal {
  status: 401 | 503;
  headers: Record<string, string>;
  body: string;
  /** For the log, when the fault is not the token's. */
  cause?: SignetError;
}

/** A stranger is told the reason of a refusal, but not its message, which may say what was expected. */
export async function admit(verifier: Verifier, request: IncomingMessage): Promise<VerifiedJwt | Refusal> {
  const { authorization } = request.headers;
  // Node drops a second header, which a proxy may have gone by.
  const count = request.rawHeaders.filter((name, i) => i % 2 === 0 && name.toLowerCase() === "authorization").length;
  const token = /^Bearer +(.*)$/is.exec(authorization ?? "")?.[1];
  if (token === undefined || count > 1) return refusal(401, "one bearer token is required", { "WWW-Authenticate": "Bearer" });
  try {
    return await verifier.verify(token);
  } catch (error) {
    if (!(error instanceof SignetError)) throw error;
    if (error.kind !== "object") return { ...refusal(503, "tokens cannot be checked at the moment"), cause: error };
    return refusal(401, `the token is not valid: ${error.reason}`, { "WWW-Authenticate": 'Bearer error="invalid_token"' });
  }
}

function refusal(status: Refusal["status"], body: string, headers = {}): Refusal {
  return { status, body, headers: { "Content-Type": "text/plain; charset=utf-8", ...headers } };
}
