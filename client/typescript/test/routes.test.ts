import assert from "node:assert/strict";
import { once } from "node:events";
import { get, type IncomingMessage, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { test, type TestContext } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { SignetError, type Verifier } from "@signet-kms/client";
import { requireJwt as forExpress } from "@signet-kms/client/express";
import { requireJwt as forFastify } from "@signet-kms/client/fastify";
import { startSignet } from "@signet-kms/client/testing";
import express from "express";
import fastify from "fastify";

const frameworks: Record<string, (verifier: Verifier, log: string[]) => Promise<Server>> = {
  async Express(verifier, log) {
    const app = express().set("env", "test");
    app.use(forExpress(verifier, (cause) => log.push(cause.reason)));
    app.get("/", (request, response) => response.send(request.verifiedJwt.claims.sub));
    const server = app.listen(0, "127.0.0.1");
    await once(server, "listening");
    return server;
  },
  async Fastify(verifier, log) {
    const app = fastify({ logger: { level: "error", stream: { write: (line: string) => log.push(line) } } });
    app.addHook("onRequest", forFastify(verifier));
    app.get("/", (request) => request.verifiedJwt.claims.sub);
    await app.listen({ port: 0, host: "127.0.0.1" });
    return app.server;
  },
};

for (const [name, listen] of Object.entries(frameworks)) {
  async function serve(t: TestContext, verifier: Verifier, log: string[] = []) {
    const server = await listen(verifier, log);
    t.after(() => server.close());
    const { port } = server.address() as AddressInfo;
    return async (...credentials: string[]) => {
      const headers = credentials.length > 0 ? { Authorization: credentials } : {};
      const [response] = (await once(get({ host: "127.0.0.1", port, headers, agent: false }), "response")) as [IncomingMessage];
      return [response.statusCode, response.headers["www-authenticate"], await text(response)];
    };
  }

  test(`${name} answers 200, 401 and, in an outage, 503`, async (t) => {
    const signet = await startSignet(t, { keysFile: "keys.yaml", settings: { jwks_max_age: "1s" } });
    const bearer = async (aud: string) => `bearer ${(await signet.client.signJwt("sessions", { sub: "ann", aud })).jwt}`;
    const [good, bad] = [await bearer("api"), await bearer("web")];
    const log: string[] = [];
    const ask = await serve(t, await signet.client.verifier("sessions", { audience: "api", maxStaleMs: 0 }), log);
    assert.deepEqual(await ask(good), [200, undefined, "ann"]);
    assert.deepEqual(await ask(bad), [401, 'Bearer error="invalid_token"', "the token is not valid: CLAIM_MISMATCH"]);
    for (const credentials of [[], ["Basic YQ=="], ["Bearer"], [good, good]]) {
      assert.deepEqual(await ask(...credentials), [401, "Bearer", "one bearer token is required"]);
    }
    await signet.stop();
    await sleep(1100);
    assert.deepEqual(await ask(good), [503, undefined, "tokens cannot be checked at the moment"]);
    assert.match(log.join(), /UNAVAILABLE/);
  });

  test(`${name} does not blame the token for the service's own faults`, async (t) => {
    for (const [error, status] of [[new SignetError("PERMISSION_DENIED", "no"), 503], [new SignetError("KEY_NOT_FOUND", "no"), 503], [new Error("bug"), 500]] as const) {
      const ask = await serve(t, { verify: () => Promise.reject(error) });
      assert.equal((await ask("Bearer x"))[0], status);
    }
  });
}
