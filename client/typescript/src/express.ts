import type { IncomingMessage, ServerResponse } from "node:http";
import { admit } from "./bearer.js";
import type { SignetError } from "./errors.js";
import type { VerifiedJwt } from "./op.js";
import type { Verifier } from "./verifier/verifier.js";

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- Express is extended in no other way.
  namespace Express {
    interface Request {
      /** It is set only behind requireJwt. */
      verifiedJwt: VerifiedJwt;
    }
  }
}

/** Middleware that lets through the requests with a good bearer token. Others get 401, or 503, whose cause is logged. */
export function requireJwt(verifier: Verifier, log: (cause: SignetError) => void = console.error) {
  return (request: IncomingMessage, response: ServerResponse, next: (error?: unknown) => void): void => {
    // Express 4 would not see a rejected promise.
    admit(verifier, request)
      .then((outcome) => {
        if ("claims" in outcome) {
          Object.assign(request, { verifiedJwt: outcome });
          next();
          return;
        }
        if (outcome.cause) log(outcome.cause);
        response.writeHead(outcome.status, outcome.headers).end(outcome.body);
      })
      .catch(next);
  };
}
