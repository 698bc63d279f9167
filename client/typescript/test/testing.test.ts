import assert from "node:assert/strict";
import { test } from "node:test";
import { startSignet } from "@signet-kms/client/testing";

test("the server ends with its test", async (t) => {
  let url = "";
  await t.test("inner", async (inner) => {
    url = `http://${(await startSignet(inner)).httpAddress}/`;
    await (await fetch(url)).text();
  });
  await assert.rejects(fetch(url));
});

test("a server that does not start says why", async (t) => {
  await assert.rejects(startSignet(t, { keysFile: "absent.yaml" }), /did not start: .*absent\.yaml/);
  const binary = process.env.SIGNET_BINARY;
  t.after(() => (process.env.SIGNET_BINARY = binary));
  process.env.SIGNET_BINARY = "./absent";
  await assert.rejects(startSignet(t), /ENOENT.*SIGNET_BINARY/);
});
