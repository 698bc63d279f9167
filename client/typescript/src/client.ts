import type { DescMessage, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { timestampDate } from "@bufbuild/protobuf/wkt";
import { Connection, type CallOptions, type ClientOptions } from "./connection.js";
import { failure, SignetError } from "./errors.js";
import type { Result } from "./gen/signet/v1/batch_pb.js";
import { SignetService } from "./gen/signet/v1/service_pb.js";
import { createKeyRequest, publicKeysOf, type CreatedKey, type CreateKeyOptions, type PublicKeys } from "./keys.js";
import * as op from "./op.js";
import { checkOptions, requirePlain, rules } from "./options.js";
import { milliseconds } from "./time.js";
import { newVerifier, type Verifier, type VerifierOptions } from "./verifier/verifier.js";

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

/** The methods of a Client. Unlike the class, which has private members, a fake can satisfy it. */
export type SignetClient = Omit<Client, "stub">;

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

  /** Encrypts a JWE anew with the primary version. The plaintext stays in the server. */
  rewrap(key: string, jwe: string, options?: op.RewrapOptions & CallOptions): Promise<op.Rewrapped> {
    return this.#run(options, (own) => op.rewrap(key, jwe, own));
  }

  /** Makes a secret for encrypting in this process, and a JWE of it to store. */
  generateDataKey(key: string, options?: op.DataKeyOptions & CallOptions): Promise<op.DataKey> {
    return this.#run(options, (own) => op.generateDataKey(key, own));
  }

  /** Makes a JWT. The server adds "iat", "exp" and "jti" where the claims lack them. "exp", "nbf" and "iat" may be Dates. */
  signJwt(key: string, claims: object, options?: op.SignJwtOptions & CallOptions): Promise<op.SignedJwt> {
    return this.#run(options, (own) => op.signJwt(key, claims, own));
  }

  /** Gives the claims of a JWT, or rejects if its signature or a check does not hold. */
  verifyJwt(key: string, jwt: string, options?: op.VerifyJwtOptions & CallOptions): Promise<op.VerifiedJwt> {
    return this.#run(options, (own) => op.verifyJwt(key, jwt, own));
  }

  /** Makes a verifier of the key's JWTs that works in this process. It fetches the public keys now, so a wrong name or grant shows at once. */
  verifier(key: string, options: VerifierOptions = {}): Promise<Verifier> {
    return newVerifier((timeoutMs) => this.getPublicKeys(key, { timeoutMs }), options);
  }

  /** Gives the published versions of an asymmetric key. */
  async getPublicKeys(key: string, options?: CallOptions): Promise<PublicKeys> {
    return publicKeysOf(await this.stub.getPublicKeys({ name: key }, options));
  }

  /** Makes a key for an algorithm, such as "ES256" to sign or "A256KW" to encrypt. */
  async createKey(name: string, algorithm: string, options?: CreateKeyOptions & CallOptions): Promise<CreatedKey> {
    const [own, call] = split(options);
    const { key } = await this.stub.createKey(createKeyRequest(name, algorithm, own), call);
    const { version = 0, kid = "" } = key?.primary ?? {};
    return { name, algorithm, version, kid };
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
    if (results.length !== operations.length) throw failure("INTERNAL", "the server did not answer each operation once");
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
  requirePlain(options);
  const { timeoutMs, signal, ...own } = options;
  return [own as O, timeoutMs === undefined ? { signal } : { signal, timeoutMs }];
}

function outcomeOf<T>(operation: op.Operation<T>, { outcome }: Result): T | SignetError {
  if (outcome.case === "error") return failure(outcome.value.reason, outcome.value.message, milliseconds(outcome.value.retryDelay));
  if (outcome.case !== operation.request.case) return failure("INTERNAL", "the server's answer is not of the operation's kind");
  try {
    return operation.read(outcome.value as never);
  } catch (error) {
    if (error instanceof SignetError) return error;
    throw error;
  }
}
