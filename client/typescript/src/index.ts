export { Client, type Outcomes, type Stub } from "./client.js";
export type { CallOptions, ClientOptions } from "./connection.js";
export { SignetError } from "./errors.js";
export { parseJson, stringifyJson, type Json, type JsonObject } from "./json.js";
export * as op from "./op.js";
export type * from "./op.js";
