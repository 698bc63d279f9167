import type { onRequestHookHandler } from "fastify";
import { admit } from "./bearer.js";
import type { VerifiedJwt } from "./op.js";
import type { Verifier } from "./verifier/verifier.js";

declare module "fastify" {
  interface FastifyRequest {
    /** It is set only behind requireJwt. */
    verifiedJwt: VerifiedJwt;
  }
}

/** An onRequest hook that lets through the requests with a good bearer token. Others get 401, or 503, whose cause is logged. */
export function requireJwt(verifier: Verifier): onRequestHookHandler {
  // With a callback, a refused request cannot reach its handler, whatever becomes of the reply.
  return (request, reply, done) => {
    admit(verifier, request.raw)
      .then((outcome) => {
        if ("claims" in outcome) {
          request.verifiedJwt = outcome;
          done();
          return;
        }
        if (outcome.cause) request.log.error({ err: outcome.cause }, outcome.body);
        void reply.code(outcome.status).headers(outcome.headers).send(outcome.body);
      })
      .catch(done);
  };
}
