// The list of tokens that every language shares is in internal/e2e/sdk. These also run on the oldest jose.

import assert from "node:assert/strict";
import { generateKeyPairSync, sign } from "node:crypto";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { SignetError, TemporaryError, type PublicKeys, type VerifierOptions } from "@signet-kms/client";
import { startSignet } from "@signet-kms/client/testing";

const { client } = await startSignet({ after }, { keysFile: "keys.yaml" });
const encode = (data: string | Buffer) => Buffer.from(data).toString("base64url");
const verdict = (work: Promise<unknown>) => work.then(() => "", (error: unknown) => (error as SignetError).reason);

for (const algorithm of ["RS256", "PS384", "ES256", "ES512", "EdDSA", "Ed25519"]) {
  test(`with ${algorithm}, it gives what verifyJwt gives`, async () => {
    await client.createKey(algorithm, algorithm);
    const verifier = await client.verifier(algorithm, { audience: "api" });
    await client.rotate(algorithm);
    const { jwt } = await client.signJwt(algorithm, { aud: "api", id: 9007199254740993n });
    assert.deepEqual(await verifier.verify(jwt), await client.verifyJwt(algorithm, jwt, { audience: "api" }));
    await assert.rejects(verifier.verify(jwt.replace(/\..*\./, ".e30.")), { reason: "SIGNATURE_INVALID" });
  });
}

test("it agrees with the server on rarer tokens", async () => {
  const { privateKey } = generateKeyPairSync("ed25519");
  const jwk = { ...privateKey.export({ format: "jwk" }), alg: "EdDSA", kid: "one" };
  await client.stub.importKey({ name: "own", data: Buffer.from(JSON.stringify(jwk)) });
  const checks = { allowMissingExpiry: true, understoodCritical: ["x"] };
  const verifier = await client.verifier("own", checks);
  const many = Array.from({ length: 4097 }, (_, i) => `"${String(i)}"`);
  for (const [header, claims, want] of [
    [',"kid":""', "{}", ""],
    [',"crit":["x"],"x":null', "{}", ""],
    [',"crit":["b64"],"b64":true', "{}", ""],
    [',"b64":true', "{}", "MALFORMED"],
    [',"crit":["x","x"],"x":1', "{}", "MALFORMED"],
    [',"typ":1', "{}", "MALFORMED"],
    ["", "", "MALFORMED"],
    ["", `{"x":${"[".repeat(63)}${"]".repeat(63)}}`, ""],
    ["", `{"x":${"[".repeat(64)}${"]".repeat(64)}}`, "LIMIT_EXCEEDED"],
    ["", `{"x":"\\"${"[".repeat(99)}"}`, ""],
    ["", `{${many.join(":0,")}:0}`, "LIMIT_EXCEEDED"],
    ["", `{"aud":[${many.join()}]}`, "LIMIT_EXCEEDED"],
    ["", `{"x":"${"x".repeat(8 << 20)}"}`, "LIMIT_EXCEEDED"],
  ] as const) {
    const input = `${encode(`{"alg":"EdDSA"${header}}`)}.${encode(claims)}`;
    const jwt = `${input}.${encode(sign(null, Buffer.from(input), privateKey))}`;
    assert.deepEqual([await verdict(client.verifyJwt("own", jwt, checks)), await verdict(verifier.verify(jwt))], [want, want], header + claims.slice(0, 40));
  }
  await assert.rejects(verifier.verify((await client.encrypt("cards", "x")).jwe), { reason: "MALFORMED", message: /encrypted/ });
  await assert.rejects(verifier.verify(undefined as never), { reason: "INVALID_REQUEST" });
});

test("checks that make no sense are refused at once", async () => {
  for (const options of [{ audiance: "api" }, { audience: undefined }, { maxStaleMs: -1 }, { requiredClaims: { "": "a" } }, "api"]) {
    await assert.rejects(client.verifier("sessions", options as VerifierOptions), { reason: "INVALID_REQUEST" });
  }
  await assert.rejects(client.verifier("sessions", { requiredClaims: { a: { oneOf: Array<string>(257).fill("a") } } }), { reason: "LIMIT_EXCEEDED" });
});

test("a key that jose cannot use is refused at once", async (t) => {
  const jwk = generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey.export({ format: "jwk" });
  const set = await client.getPublicKeys("sessions");
  const fetches = t.mock.method(client, "getPublicKeys");
  for (const algorithm of ["RS256", "ML-DSA-65", "OF-A-LATER-RELEASE"]) {
    fetches.mock.mockImplementation(() => Promise.resolve({ ...set, algorithm, keys: [{ version: 1, kid: "a", jwk, pem: "" }] }));
    await assert.rejects(client.verifier("sessions"), { kind: "request", message: /cannot verify/ });
  }
});

test("callers share one slow fetch, go on without it, and stop at a refusal", async (t) => {
  const set = { ...(await client.getPublicKeys("sessions")), maxAgeMs: 0 };
  const { jwt } = await client.signJwt("sessions", {});
  const fetches = t.mock.method(client, "getPublicKeys", () => Promise.resolve(set));
  const verifier = await client.verifier("sessions");
  let fail: (error: Error) => void = assert.ifError;
  fetches.mock.mockImplementation(() => new Promise<PublicKeys>((_, reject) => (fail = reject)));
  await sleep(1100);
  await Promise.all(Array.from({ length: 20 }, () => verifier.verify(jwt)));
  assert.equal(fetches.mock.callCount(), 2);

  const unknown = verifier.verify(`${encode('{"alg":"ES256","kid":"new"}')}.e30.AA`);
  fail(new TemporaryError("DEADLINE_EXCEEDED", "slow"));
  await assert.rejects(unknown, { reason: "DEADLINE_EXCEEDED" });
  await verifier.verify(jwt);

  fetches.mock.mockImplementation(() => Promise.reject(new SignetError("KEY_DISABLED", "no")));
  await sleep(1100);
  await verifier.verify(jwt).catch(() => undefined); // Just after an outage, the caller that starts a fetch does not wait for it.
  await assert.rejects(verifier.verify(jwt), { kind: "request" });
});
