export { Client, type Outcomes, type SignetClient, type Stub } from "./client.js";
export type { CallOptions, ClientOptions } from "./connection.js";
export { AccessError, InvalidObjectError, RequestError, SignetError, TemporaryError, type ErrorKind } from "./errors.js";
export { parseJson, stringifyJson, type Json, type JsonObject } from "./json.js";
export type { CreatedKey, CreateKeyOptions, PublicKey, PublicKeys, TokenProfile } from "./keys.js";
export * as op from "./op.js";
export type * from "./op.js";
export type { Verifier, VerifierOptions } from "./verifier/verifier.js";
