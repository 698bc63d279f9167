import assert from "node:assert/strict";
import { createPublicKey } from "node:crypto";
import { after, test } from "node:test";
import { AccessError, Client, InvalidObjectError, op, RequestError, SignetError, TemporaryError, type SignetClient } from "@signet-kms/client";
import { startSignet } from "@signet-kms/client/testing";

const { client, address } = await startSignet({ after }, { keysFile: "keys.yaml" });
const refused = { reason: "INVALID_REQUEST", kind: "request" };

test("each kind of failure has a class, and is still a SignetError", async (t) => {
  const stranger = new Client(address, { token: "wrong" });
  t.after(() => { stranger.close(); });
  const stopped = await startSignet(t);
  await stopped.stop();
  for (const [call, type] of [
    [() => client.verify("sessions", "x"), InvalidObjectError],
    [() => stranger.sign("sessions", "x"), AccessError],
    [() => client.sign("absent", "x"), RequestError],
    [() => stopped.client.sign("sessions", "x"), TemporaryError],
  ] as const) {
    await assert.rejects(call, (error) => error instanceof type && error instanceof SignetError);
    await assert.rejects(call, { name: "SignetError" });
  }
  const [bad, absent] = await client.batch([op.decrypt("cards", "x"), op.sign("absent", "x")]);
  assert.ok(bad instanceof InvalidObjectError);
  assert.ok(absent instanceof RequestError);
});

test("a URL is refused without its password, and so is a negative retry time", () => {
  for (const [url, hint] of [
    ["https://127.0.0.1:1/x", '"127.0.0.1:1"'],
    ["GRPCS://ann:se/cr,et@127.0.0.1", '"127.0.0.1:PORT"'],
    ["http://[::1]", '"[::1]:PORT"'],
  ] as const) {
    assert.throws(() => new Client(url), (error) => error instanceof RequestError && error.message.includes(hint) && !error.message.includes("ann"));
  }
  assert.throws(() => new Client(address, { retryTimeMs: -1 }), refused);
});

test("rewrap moves a bound value to the primary version, or to another key", async () => {
  await client.createKey("old", "A256KW");
  const { jwe } = await client.encrypt("old", "4242", { aad: "row 7" });
  await client.rotate("old");
  const { version, sourceVersion } = await client.rewrap("old", jwe, { aad: "row 7" });
  assert.deepEqual([sourceVersion, version], [1, 2]);
  const moved = await client.rewrap("old", jwe, { destinationKey: "cards" });
  assert.equal((await client.decrypt("cards", moved.jwe, { aad: "row 7" })).plaintext.toString(), "4242");
  await assert.rejects(client.rewrap("old", jwe, { aad: "row 8" }), { reason: "DECRYPTION_FAILED" });
});

test("a data key comes back from its JWE", async () => {
  const { plaintext, jwe } = await client.generateDataKey("cards", { size: 16, aad: "file 1" });
  assert.equal(plaintext.length, 16);
  assert.deepEqual((await client.decrypt("cards", jwe, { aad: "file 1" })).plaintext, plaintext);
  await assert.rejects(client.generateDataKey("cards", { size: 0 }), refused);
});

test("a key is made as asked, and gives its public half", async () => {
  const profile = { issuer: "https://a", typ: "at+jwt", audiences: ["api"], defaultTtlMs: 60_000, maxTtlMs: 90_000, requiredClaims: ["sub"], forbiddenClaims: ["pin"] };
  const made = await client.createKey("made", "ES384", { profile, allow: ["export"], hideFromHttp: true, rotationPeriodMs: 864e5, retentionMs: 1728e5 });
  const { policy } = (await client.stub.getKey({ name: "made" })).key ?? {};
  assert.deepEqual([policy?.allow, policy?.hideFromHttp, policy?.rotationPeriod?.seconds, policy?.retention?.seconds], [["export"], true, 86400n, 172800n]);
  const { audiences, defaultTtl, maxTtl, requiredClaims, forbiddenClaims } = policy?.profile ?? {};
  assert.deepEqual([audiences, defaultTtl?.seconds, maxTtl?.seconds, requiredClaims, forbiddenClaims], [["api"], 60n, 90n, ["sub"], ["pin"]]);
  const { algorithm, issuer, typ, jwks, keys: [primary] } = await client.getPublicKeys("made");
  assert.deepEqual([algorithm, issuer, typ, jwks.keys[0]?.kid, primary?.version], ["ES384", "https://a", "at+jwt", made.kid, 1]);
  assert.equal(createPublicKey(primary?.pem ?? "").export({ format: "jwk" }).x, primary?.jwk.x);
  await assert.rejects(client.createKey("made", "ES384"), { reason: "KEY_EXISTS" });
  await assert.rejects(client.createKey("other", "ES256", { profile: { isuer: "a" } as never }), refused);
});

test("times can be seconds, milliseconds or Dates", async () => {
  const claimsOf = async (claims: object, options = {}) =>
    (await client.verifyJwt("sessions", (await client.signJwt("sessions", claims, options)).jwt)).claims;
  for (const options of [{ ttl: 900 }, { ttlMs: 900_000 }]) {
    const { exp, iat } = await claimsOf({}, options);
    assert.equal(Number(exp) - Number(iat), 900);
  }
  const past = new Date(1_000_999);
  const { exp, nbf, iat, born } = await claimsOf({ exp: new Date(4e12), nbf: past, iat: past, born: past });
  assert.deepEqual([exp, nbf, iat, born], [4e9, 1000, 1000, past.toISOString()]);
  class User {
    password = "secret";
    toJSON() { return { exp: new Date(4e12) }; }
  }
  assert.deepEqual(Object.keys(await claimsOf(new User())).sort(), ["exp", "iat", "jti"]);

  const { jwt } = await client.signJwt("sessions", { exp: new Date(Date.now() - 60_000) });
  await client.verifyJwt("sessions", jwt, { leeway: 300 });
  await assert.rejects(client.verifyJwt("sessions", jwt, { leewayMs: 300 }), { reason: "TOKEN_EXPIRED" });
  await assert.rejects(client.verifyJwt("sessions", jwt, { leeway: 1, leewayMs: 1000 }), refused);
  for (const options of [{ ttl: 1, ttlMs: 1000 }, { ttl: "15m" }, { ttl: 0 }]) await assert.rejects(claimsOf({}, options), refused);
  await assert.rejects(claimsOf({ exp: new Date(NaN) }), refused);
});

test("a plain object can stand for the client", async () => {
  const login = async (signet: Pick<SignetClient, "signJwt">) => (await signet.signJwt("sessions", { sub: "ann" })).jwt;
  const unused = () => Promise.reject(new TemporaryError("UNAVAILABLE", "down"));
  // This compiles only while the interface asks for nothing private.
  const fake: SignetClient = {
    sign: unused, verify: unused, encrypt: unused, decrypt: unused, rewrap: unused, generateDataKey: unused, signJwt: unused, verifyJwt: unused,
    verifier: unused, getPublicKeys: unused, createKey: unused, rotate: unused, batch: unused, close: () => undefined,
  };
  await assert.rejects(login(fake), { kind: "temporary" });
  await client.verifyJwt("sessions", await login(client), { subject: "ann" });
});
