// The JSON API. The credential lives in this module's memory, and nowhere else.

/** @import { Methods } from "../messages.js" */

let token = "";
let clockOffset = 0;

/** @param {string} credential an API token or a JWT; empty for the connection's certificate */
export function useCredential(credential) {
  token = credential;
}

/** Returns the server's time in milliseconds, since that decides what is due. */
export function now() {
  return Date.now() + clockOffset;
}

export class Refusal extends Error {
  /**
   * @param {string} reason such as PERMISSION_DENIED; empty if Signet gave none
   * @param {string} message
   */
  constructor(reason, message) {
    super(message);
    this.reason = reason;
  }
}

/**
 * Calls one of the RPCs that change no key.
 * @template {keyof Methods} Method
 * @param {Method} method
 * @param {Methods[Method][0]} request
 * @returns {Promise<Methods[Method][1]>}
 */
export async function call(method, request) {
  const response = await fetch(`../signet.v1.SignetService/${method}`, {
    method: "POST",
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: JSON.stringify(request),
    redirect: "error",
    signal: AbortSignal.timeout(30_000),
  }).catch(() => {
    throw new Refusal("", "The server cannot be reached.");
  });
  const offset = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  clockOffset = Math.abs(offset) > 5000 ? offset : 0; // The header counts only whole seconds.
  if (response.ok) return response.json();
  const { message } = await response.json().catch(() => ({}));
  throw new Refusal(response.headers.get("Signet-Reason") ?? "", message ?? `The server answered with status ${response.status}.`);
}
