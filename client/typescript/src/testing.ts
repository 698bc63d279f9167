// A real Signet for one's own tests. It keeps nothing, and listens on free loopback ports.

import { spawn } from "node:child_process";
import { Socket } from "node:net";
import { createInterface } from "node:readline";
import { Client } from "./client.js";
import { checkOptions, rules } from "./options.js";

export interface TestServerOptions {
  /** A file of declared keys, as `signet key apply` takes. */
  keysFile?: string;
  /** The server's settings, such as { jwks_max_age: "1s" }. */
  settings?: Record<string, string>;
}

export interface TestServer {
  address: string;
  httpAddress: string;
  /** The administrator's token. */
  token: string;
  /** It has that token, and tries each call once, so that an outage shows at once. */
  client: Client;
  /** Stops the server and leaves the client open, to test an outage. */
  stop(): Promise<void>;
}

/** Starts $SIGNET_BINARY, or else `signet`, until a test ends. Pass the test's context, or `{ after }` from node:test for a whole file. */
export async function startSignet(test: { after(hook: () => Promise<void>): unknown }, options: TestServerOptions = {}): Promise<TestServer> {
  checkOptions(options, { keysFile: rules.text, settings: rules.members });
  const binary = process.env.SIGNET_BINARY || "signet";
  const keys = options.keysFile ? ["--keys", options.keysFile] : [];
  const settings = Object.entries(options.settings ?? {}).flatMap(([name, value]) => ["--set", `${name}=${value}`]);
  const child = spawn(binary, ["serve", "--dev", "--until-stdin-closes", ...keys, ...settings]);
  const pipes = child.stdio.filter((pipe) => pipe instanceof Socket);
  const handles = [child, ...pipes];
  let log = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => (log += text));
  child.on("error", (error) => (log += `${error.message}; put signet on the PATH, or set SIGNET_BINARY`));
  const ended = new Promise((resolve) => child.on("close", resolve));
  const stop = async () => {
    for (const handle of handles) handle.ref();
    child.stdin.destroy();
    await ended;
  };
  try {
    const line = await Promise.race([new Promise<string>((resolve) => createInterface(child.stdout).once("line", resolve)), ended.then(() => "")]);
    const { address, http_address: httpAddress, token } = JSON.parse(line) as Record<"address" | "http_address" | "token", string>;
    const client = new Client(address, { token, retryTimeMs: 0 });
    test.after(() => {
      client.close();
      return stop();
    });
    // Node 20 runs a file's own `after` only once nothing keeps the process alive.
    for (const handle of handles) handle.unref();
    return { address, httpAddress, token, client, stop };
  } catch (cause) {
    await stop();
    throw new Error(`${binary} did not start: ${log.trim()}`, { cause });
  }
}
