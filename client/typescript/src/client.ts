import type { DescMessage, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { Connection, type CallOptions, type ClientOptions } from "./connection.js";
import { invalid, milliseconds, SignetError } from "./errors.js";
import type { Result } from "./gen/signet/v1/batch_pb.js";
import { SignetService } from "./gen/signet/v1/service_pb.js";
import * as op from "./op.js";
import { checkOptions, isPlain, rules } from "./options.js";

type Methods = typeof SignetService.method;
type Call<Kind, In extends DescMessage, Out extends DescMessage> = Kind extends "unary"
  ? (request: MessageInitShape<In>, options?: CallOptions) => Promise<MessageShape<Out>>
  : (
      requests: Iterable<MessageInitShape<In>> | AsyncIterable<MessageInitShape<In>>,
      options?: CallOptions,
    ) => Kind extends "client_streaming" ? Promise<MessageShape<Out>> : AsyncGenerator<MessageShape<Out>>;

/** Every RPC, with the generated messages. */
export type Stub = { [Name in keyof Methods]: Call<Methods[Name]["methodKind"], Methods[Name]["input"], Methods[Name]["output"]> };

/** The result or the error of each operation, in order. */
export type Outcomes<Operations> = {
  -readonly [I in keyof Operations]: Operations[I] extends op.Operation<infer T> ? T | SignetError : never;
};

/** A client of Signet. Make one and share it. It connects on first use. */
export class Client {
  readonly stub: Stub;
  readonly #connection: Connection;

  /** The address is HOST:PORT, unix:PATH or a list. Calls are spread over all that it stands for. */
  constructor(address: string | readonly string[], options: ClientOptions = {}) {
    const connection = (this.#connection = new Connection(address, options));
    const calls = SignetService.methods.map((method) => [
      method.localName,
      {
        unary: connection.unary.bind(connection, method),
        client_streaming: connection.upload.bind(connection, method),
        bidi_streaming: connection.stream.bind(connection, method),
      }[method.methodKind as Methods[keyof Methods]["methodKind"]],
    ]);
    this.stub = Object.fromEntries(calls) as Stub;
  }

  /** Makes a JWS with the key's primary version. */
  sign(key: string, payload: op.Bytes, options?: op.SignOptions & CallOptions): Promise<op.Signed> {
    return this.#run(options, (own) => op.sign(key, payload, own));
  }

  /** Gives the payload of a JWS, or rejects if its signature does not hold. */
  verify(key: string, jws: string, options?: CallOptions): Promise<op.Verified> {
    return this.#run(options, (own) => op.verify(key, jws, own as Record<string, never>));
  }

  /** Makes a JWE with the key's primary version. */
  encrypt(key: string, plaintext: op.Bytes, options?: op.EncryptOptions & CallOptions): Promise<op.Encrypted> {
    return this.#run(options, (own) => op.encrypt(key, plaintext, own));
  }

  /** Gives the plaintext of a JWE, which must be bound to the same aad. */
  decrypt(key: string, jwe: string, options?: op.DecryptOptions & CallOptions): Promise<op.Decrypted> {
    return this.#run(options, (own) => op.decrypt(key, jwe, own));
  }

  /** Makes a JWT. The server adds "iat", "exp" and "jti" where the claims lack them. */
  signJwt(key: string, claims: object, options?: op.SignJwtOptions & CallOptions): Promise<op.SignedJwt> {
    return this.#run(options, (own) => op.signJwt(key, claims, own));
  }

  /** Gives the claims of a JWT, or rejects if its signature or a check does not hold. */
  verifyJwt(key: string, jwt: string, options?: op.VerifyJwtOptions & CallOptions): Promise<op.VerifiedJwt> {
    return this.#run(options, (own) => op.verifyJwt(key, jwt, own));
  }

  /** Gives the key a new primary version. */
  async rotate(key: string, options?: op.RotateOptions & CallOptions): Promise<op.Rotated> {
    const [own, call] = split(options);
    checkOptions<op.RotateOptions>(own, { immediate: rules.flag, revoke: rules.flag });
    const { key: rotated, scheduledTime, warnings } = await this.stub.rotateKey({ name: key, ...own }, call);
    const { version = 0, kid = "" } = rotated?.primary ?? {};
    return { version, kid, scheduledTime: scheduledTime && timestampDate(scheduledTime), warnings };
  }

  /** Carries out operations from `op` in one call. Each item is a result or a SignetError. */
  async batch<const T extends readonly op.Operation<unknown>[]>(operations: T, options?: CallOptions): Promise<Outcomes<T>> {
    const { results } = await this.stub.batch({ operations: operations.map(({ request }) => ({ request })) }, options);
    if (results.length !== operations.length) throw new SignetError("INTERNAL", "the server did not answer each operation once");
    return operations.map((operation, i) => outcomeOf(operation, results[i] as Result)) as Outcomes<T>;
  }

  /** Closes the connections, once the calls under way have ended. */
  close(): void {
    this.#connection.close();
  }

  async #run<O extends CallOptions, T>(options: O | undefined, make: (own: O) => op.Operation<T>): Promise<T> {
    const [own, call] = split(options);
    const { request, read } = make(own);
    const method = request.case === "signJwt" ? "signJWT" : request.case === "verifyJwt" ? "verifyJWT" : request.case;
    return read((await this.stub[method](request.value as never, call)) as never);
  }
}

/** Parts an operation's own options from those of the call. */
function split<O extends CallOptions>(options = {} as O): [O, CallOptions] {
  if (!isPlain(options)) throw invalid("the options must be a plain object");
  const { timeoutMs, signal, ...own } = options;
  return [own as O, timeoutMs === undefined ? { signal } : { signal, timeoutMs }];
}

function outcomeOf<T>(operation: op.Operation<T>, { outcome }: Result): T | SignetError {
  if (outcome.case === "error") return new SignetError(outcome.value.reason, outcome.value.message, milliseconds(outcome.value.retryDelay));
  if (outcome.case !== operation.request.case) return new SignetError("INTERNAL", "the server's answer is not of the operation's kind");
  try {
    return operation.read(outcome.value as never);
  } catch (error) {
    if (error instanceof SignetError) return error;
    throw error;
  }
}
