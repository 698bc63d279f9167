import { randomInt, randomUUID } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { isIPv4 } from "node:net";
import { Readable, type Writable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { create, fromBinary, toBinary, type DescMethod, type Message } from "@bufbuild/protobuf";
import * as grpc from "@grpc/grpc-js";
import { failure, invalid } from "./errors.js";
import { checkFields, checkOptions, rules } from "./options.js";
import { errorOf } from "./status.js";

export interface ClientOptions {
  /** A token, or a function that is asked for one on each call. Undefined, as from an unset variable, is refused. */
  token?: string | undefined | (() => string | Promise<string>);
  /** A file that is read for each call. */
  tokenFile?: string;
  caFile?: string;
  certFile?: string;
  keyFile?: string;
  /** By default, loopback and Unix sockets get plaintext and all else TLS. */
  tls?: boolean;
  /** Each call's deadline: 30 seconds by default. */
  timeoutMs?: number;
  /** How long a call that gets UNAVAILABLE is tried again, within its deadline: 10 seconds by default. 0 means one try. */
  retryTimeMs?: number;
}

export interface CallOptions {
  timeoutMs?: number;
  signal?: AbortSignal | undefined;
}

type Init = Record<string, unknown>;

// Long enough for a restart, yet a wrong address shows well before the default deadline.
const defaultRetryTimeMs = 10_000;
const connectingPollMs = 10;
const longestTimerMs = 2 ** 31 - 1;
const channelOptions: grpc.ChannelOptions = {
  "grpc.service_config": JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
  "grpc.max_receive_message_length": -1,
  // gRPC's defaults would wait up to two minutes for a server that is back.
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.dns_min_time_between_resolutions_ms": 1000,
  // A shared pool would make a new client wait out the backoff of another.
  "grpc.use_local_subchannel_pool": 1,
};

/** A channel for each address, so that each is checked against its own name in TLS. */
export class Connection {
  readonly #replicas: grpc.Client[];
  readonly #token: (() => unknown) | undefined;
  readonly #timeoutMs: number;
  readonly #retryTimeMs: number;
  #turn: number;
  #closed = false;

  constructor(address: string | readonly string[], options: ClientOptions) {
    const { token: secret, text, flag, lifetime, time } = rules;
    checkOptions(options, { token: secret, tokenFile: text, caFile: text, certFile: text, keyFile: text, tls: flag, timeoutMs: lifetime, retryTimeMs: time });
    if (!rules.texts[1](address)) throw invalid("an address is empty");
    const targets = (typeof address === "string" ? address.split(",") : address).map((one) => one.trim());
    if (targets.includes("")) throw invalid("an address is empty");
    refuseUrl(targets.join(","));
    const { token, tokenFile } = options;
    if (token && tokenFile) throw invalid("token and tokenFile were both given");
    this.#token = tokenFile ? () => readToken(tokenFile) : typeof token === "string" ? () => token : token;
    this.#timeoutMs = options.timeoutMs ?? 30_000;
    this.#retryTimeMs = options.retryTimeMs ?? defaultRetryTimeMs;
    const credentials = credentialsFor(targets, options);
    this.#replicas = targets.map(
      // A proxy would carry what is meant for this machine off it.
      (target) => new grpc.Client(target, credentials, { ...channelOptions, "grpc.enable_http_proxy": isLocal(target) ? 0 : 1 }),
    );
    this.#turn = randomInt(targets.length);
  }

  close(): void {
    this.#closed = true;
    for (const replica of this.#replicas) replica.close();
  }

  async unary(method: DescMethod, init: Init, options: CallOptions = {}): Promise<Message> {
    const deadline = this.#deadline(options);
    const isChange = "requestId" in method.input.field && !init.requestId;
    const request = encode(method, isChange ? { ...init, requestId: randomUUID() } : init);
    let giveUp = deadline;
    let delay = 50;
    for (let tries = 1; ; tries++) {
      const metadata = await this.#metadata(deadline, options.signal);
      const replica = await this.#next(deadline, options.signal);
      const outcome = await new Promise<Message | grpc.ServiceError>((resolve) => {
        const cancel = () => { call.cancel(); };
        const call = replica.makeUnaryRequest(path(method), () => request, decoder(method), {}, metadata, { deadline }, (error, response) => {
          options.signal?.removeEventListener("abort", cancel);
          resolve(error ?? (response as Message));
        });
        options.signal?.addEventListener("abort", cancel);
      });
      if ("$typeName" in outcome) return outcome;
      const error = errorOf(outcome, deadline);
      giveUp = Math.min(giveUp, Date.now() + this.#retryTimeMs);
      // Another replica may be up, so only a whole round of failures is followed by a pause.
      let pause = 0;
      if (tries % this.#replicas.length === 0) {
        pause = Math.max(delay * (1 + Math.random() / 2), error.retryDelayMs ?? 0);
        delay = Math.min(2 * delay, 500);
      }
      if (outcome.code !== grpc.status.UNAVAILABLE || Date.now() + pause >= giveUp) throw error;
      await sleep(pause, undefined, { signal: options.signal }).catch(() => { throw canceled(); });
    }
  }

  async *stream(method: DescMethod, requests: Iterable<Init> | AsyncIterable<Init>, options: CallOptions = {}): AsyncGenerator<Message> {
    const deadline = this.#deadline(options);
    const metadata = await this.#metadata(deadline, options.signal);
    const replica = await this.#next(deadline, options.signal);
    const call = replica.makeBidiStreamRequest(path(method), (bytes: Buffer) => bytes, decoder(method), metadata, { deadline });
    const cancel = () => { call.cancel(); };
    options.signal?.addEventListener("abort", cancel);
    // Cancelling emits an error, which would end the process once nobody reads.
    call.on("error", () => undefined);
    const source = Readable.from(encodeAll(method, requests)).on("error", (error) => call.destroy(error));
    source.pipe(call as Writable);
    try {
      yield* call as AsyncIterable<Message>;
    } catch (error) {
      throw error instanceof Error && "metadata" in error ? errorOf(error as grpc.ServiceError, deadline) : error;
    } finally {
      options.signal?.removeEventListener("abort", cancel);
      source.destroy();
      cancel();
    }
  }

  /** On the wire, an upload is a stream with one response. */
  async upload(method: DescMethod, requests: Iterable<Init> | AsyncIterable<Init>, options?: CallOptions): Promise<Message | undefined> {
    let response: Message | undefined;
    for await (response of this.stream(method, requests, options));
    return response;
  }

  #deadline(options: CallOptions): number {
    checkOptions(options, { timeoutMs: rules.lifetime, signal: rules.signal });
    return Date.now() + Math.min(Math.ceil(options.timeoutMs ?? this.#timeoutMs), longestTimerMs);
  }

  // Connected replicas come first: gRPC would hold a call for one that never answers until the deadline.
  async #next(deadline: number, signal: AbortSignal | undefined): Promise<grpc.Client> {
    const { READY, TRANSIENT_FAILURE } = grpc.connectivityState;
    for (;;) {
      if (this.#closed) throw failure("CANCELED", "the client is closed");
      if (signal?.aborted) throw canceled();
      const states = this.#replicas.map((one) => one.getChannel().getConnectivityState(true));
      const ready = this.#replicas.filter((_, i) => states[i] === READY);
      if (ready.length > 0 || states.length === 1 || states.every((state) => state === TRANSIENT_FAILURE) || Date.now() >= deadline) {
        const choices = ready.length > 0 ? ready : this.#replicas;
        return choices[this.#turn++ % choices.length] as grpc.Client;
      }
      await sleep(connectingPollMs);
    }
  }

  async #metadata(deadline: number, signal: AbortSignal | undefined): Promise<grpc.Metadata> {
    const metadata = new grpc.Metadata();
    if (this.#token) metadata.set("authorization", await within(deadline, signal, bearer(this.#token)));
    if (signal?.aborted) throw canceled();
    return metadata;
  }
}

const canceled = () => failure("CANCELED", "the call was canceled");
const path = (method: DescMethod) => `/${method.parent.typeName}/${method.name}`;
const decoder = (method: DescMethod) => (bytes: Buffer) => fromBinary(method.output, bytes);

function encode(method: DescMethod, init: Init): Buffer {
  checkFields(method.input, init);
  try {
    return Buffer.from(toBinary(method.input, create(method.input, init)));
  } catch {
    throw invalid(`a field of ${method.input.name} has the wrong type`);
  }
}

async function* encodeAll(method: DescMethod, requests: Iterable<Init> | AsyncIterable<Init>): AsyncGenerator<Buffer> {
  for await (const init of requests) yield encode(method, init);
}

function within<T>(deadline: number, signal: AbortSignal | undefined, work: Promise<T>): Promise<T> {
  let stop: () => void;
  const interrupted = new Promise<never>((_, reject) => {
    const cancel = () => { reject(canceled()); };
    const timer = setTimeout(() => { reject(failure("DEADLINE_EXCEEDED", "the token took too long to get")); }, deadline - Date.now());
    signal?.addEventListener("abort", cancel);
    if (signal?.aborted) cancel();
    stop = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", cancel);
    };
  });
  return Promise.race([work, interrupted]).finally(() => { stop(); });
}

// The messages of a callback, of the file system and of gRPC are all left out, since each may quote the token.
async function bearer(source: () => unknown): Promise<string> {
  let token: unknown;
  try {
    token = await source();
  } catch (error) {
    throw failure("UNAUTHENTICATED", `the token is not usable: its source failed with ${kindOf(error)}`);
  }
  if (typeof token !== "string" || !/^[!-~]+$/.test(token.trim())) {
    throw failure("UNAUTHENTICATED", "the token is empty, or is not printable ASCII without spaces");
  }
  return `Bearer ${token.trim()}`;
}

function kindOf(error: unknown): string {
  return error instanceof Error ? ((error as NodeJS.ErrnoException).code ?? error.name) : "an error";
}

async function readToken(file: string): Promise<string> {
  const data = await readFile(file);
  // Trimming removes the byte-order mark.
  return data.toString(data[0] === 0xff && data[1] === 0xfe ? "utf16le" : "utf8");
}

/** Names a mistake that gRPC would report as an outage. A password may have any character, so all up to the last "@" is left out. */
function refuseUrl(addresses: string): void {
  const [, scheme, host = ""] = /(?:^|,)((?:http|grpc)s?:\/\/)(?:.*@)?([^/?#,]*)/is.exec(addresses) ?? [];
  if (!scheme) return;
  const wanted = /:\d+$/.test(host) ? host : `${host.replace(/:[^\]]*$/, "")}:PORT`;
  throw invalid(`the address starts with ${scheme}, but is HOST:PORT and not a URL: write "${wanted}", and ask for TLS with the option "tls" or "caFile"`);
}

function isLocal(target: string): boolean {
  if (target.startsWith("unix:")) return true;
  const host = target.replace(/^dns:\/\/\//, "").replace(/:\d+$/, "").toLowerCase();
  return host === "localhost" || host === "[::1]" || (isIPv4(host) && host.startsWith("127."));
}

function credentialsFor(targets: string[], { caFile, certFile, keyFile, tls }: ClientOptions): grpc.ChannelCredentials {
  const hasFiles = Boolean(caFile ?? certFile ?? keyFile);
  if (!certFile !== !keyFile) throw invalid("certFile and keyFile go together");
  if (hasFiles && tls === false) throw invalid("TLS and plaintext were both asked for");
  if (!(tls ?? (hasFiles || !targets.every(isLocal)))) return grpc.credentials.createInsecure();
  const read = (file: string | undefined) => (file ? readFileSync(file) : null);
  try {
    return grpc.credentials.createSsl(read(caFile) ?? systemRoots(), read(keyFile), read(certFile));
  } catch (error) {
    throw invalid(`caFile, certFile or keyFile is not usable: ${kindOf(error)}`);
  }
}

// Node 20 trusts a bundle of its own, and cannot list the system's. That bundle serves where none of these is found.
function systemRoots(): Buffer | null {
  const usual = ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem", "/etc/ssl/cert.pem"];
  const bundle = process.env.SSL_CERT_FILE || usual.find(existsSync);
  if (!bundle) return null;
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  return Buffer.from([bundle, ...(extra ? [extra] : [])].map((file) => readFileSync(file, "utf8")).join("\n"));
}
