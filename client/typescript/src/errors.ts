/** What a caller can do about a failure. Each kind has a class. */
export type ErrorKind = "object" | "access" | "request" | "temporary";

/** A failed call. The reason is stable, such as "KEY_NOT_FOUND"; the message is for a person. */
export class SignetError extends Error {
  // Subclasses keep this name, since programs compare it.
  override readonly name = "SignetError";
  readonly kind: ErrorKind;

  constructor(
    readonly reason: string,
    message: string,
    readonly retryDelayMs?: number,
  ) {
    super(message);
    this.kind = kindOf(reason);
  }
}

/** The token or ciphertext is bad, or its version is out of use. */
export class InvalidObjectError extends SignetError {
  override readonly kind = "object";
}

/** The caller's own credential or grant is bad. */
export class AccessError extends SignetError {
  override readonly kind = "access";
}

/** The request is wrong, or the key does not allow it. */
export class RequestError extends SignetError {
  override readonly kind = "request";
}

/** Nothing is known about the object. Try again later. */
export class TemporaryError extends SignetError {
  override readonly kind = "temporary";
}

const objectReasons = [
  "MALFORMED", "SIGNATURE_INVALID", "DECRYPTION_FAILED", "ALGORITHM_MISMATCH", "UNSECURED", "UNKNOWN_CRITICAL", "UNKNOWN_KEY_ID",
  "LIMIT_EXCEEDED", "UNSUPPORTED", "TOKEN_EXPIRED", "TOKEN_NOT_YET_VALID", "CLAIM_MISMATCH", "UNTRUSTED", "KEY_DISABLED",
];
const accessReasons = ["UNAUTHENTICATED", "PERMISSION_DENIED"];
const requestReasons = ["INVALID_REQUEST", "INVALID_KEY", "WRONG_PASSPHRASE", "KEY_NOT_FOUND", "KEY_EXISTS", "NOT_ALLOWED", "CONFLICT"];
const classes = { object: InvalidObjectError, access: AccessError, request: RequestError, temporary: TemporaryError };

function kindOf(reason: string): ErrorKind {
  if (objectReasons.includes(reason)) return "object";
  if (accessReasons.includes(reason)) return "access";
  return requestReasons.includes(reason) ? "request" : "temporary";
}

/** Makes an error of the reason's class. */
export function failure(reason: string, message: string, retryDelayMs?: number): SignetError {
  return new classes[kindOf(reason)](reason, message, retryDelayMs);
}

export const invalid = (message: string) => failure("INVALID_REQUEST", message);
export const malformed = (message: string) => failure("MALFORMED", message);
export const overLimit = (message: string) => failure("LIMIT_EXCEEDED", message);
