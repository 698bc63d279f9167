// Makes the calls that the shared scenarios ask for.

import { createInterface } from "node:readline";
import { Client, op, parseJson, SignetError, stringifyJson, type JsonObject } from "@signet-kms/client";

interface Members {
  op: string;
  addresses: string[];
  token?: string;
  token_file?: string;
  ca_file?: string;
  cert_file?: string;
  key_file?: string;
  timeout_ms?: number;
  key: string;
  keys: string[];
  payload?: string;
  aad?: string;
  context?: string;
  object: string;
  claims: string;
  audience: string;
  claim?: string;
  value: string;
}

let client: Client | undefined;

function connect(m: Members): Client {
  const options = { token: m.token, tokenFile: m.token_file, caFile: m.ca_file, certFile: m.cert_file, keyFile: m.key_file, timeoutMs: m.timeout_ms };
  return new Client(m.addresses, Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)));
}

async function answer(m: Members): Promise<object> {
  if (m.op === "connect") {
    client?.close();
    client = connect(m);
    return {};
  }
  if (!client) throw new Error("connect must come first");
  const payload = Buffer.from(m.payload ?? "", "base64");
  const aad = Buffer.from(m.aad ?? "", "base64");
  const context = Buffer.from(m.context ?? "", "base64");
  switch (m.op) {
    case "sign": {
      const { jws, ...used } = await client.sign(m.key, payload);
      return { object: jws, ...used };
    }
    case "encrypt": {
      const { jwe, ...used } = await client.encrypt(m.key, payload, { aad, context });
      return { object: jwe, ...used };
    }
    case "verify":
      return { payload: (await client.verify(m.key, m.object)).payload.toString("base64") };
    case "decrypt":
      return { payload: (await client.decrypt(m.key, m.object, { aad, context })).plaintext.toString("base64") };
    case "sign_jwt":
      return { object: (await client.signJwt(m.key, parseJson(m.claims) as JsonObject)).jwt };
    case "verify_jwt": {
      const checks = m.claim === undefined ? {} : { requiredClaims: { [m.claim]: m.value } };
      return { claims: stringifyJson((await client.verifyJwt(m.key, m.object, { audience: m.audience, ...checks })).claims) };
    }
    case "rotate":
      return { version: (await client.rotate(m.key)).version };
    case "batch": {
      const items = await client.batch(m.keys.map((key) => op.sign(key, payload)));
      return { items: items.map((item) => (item instanceof SignetError ? refusal(item) : { object: item.jws })) };
    }
    case "list_keys":
      return { names: (await client.stub.listKeys({})).keys.map((key) => key.name) };
    default:
      throw new Error(`unknown op ${m.op}`);
  }
}

function refusal(error: unknown): object {
  if (!(error instanceof SignetError)) throw error;
  return { reason: error.reason, message: error.message };
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await answer(JSON.parse(line) as Members).catch(refusal)));
}
client?.close();
