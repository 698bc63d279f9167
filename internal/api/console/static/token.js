// Takes a JOSE object apart, to be looked at. Nothing here verifies anything.

/**
 * @typedef {object} Token
 * @property {string} text
 * @property {boolean} encrypted
 * @property {boolean} compact
 * @property {string[]} headers the protected one of each signature
 * @property {string} payload empty if it is encrypted or detached
 */

/** @param {unknown} segment */
function decode(segment) {
  if (typeof segment !== "string" || !/^[\w-]*={0,2}$/.test(segment)) throw new Error("A part of it is not base64url.");
  if (segment.replace(/=/g, "").length % 4 === 1) throw new Error("A part of it is cut short.");
  const bytes = Uint8Array.from(atob(segment.replace(/-/g, "+").replace(/_/g, "/").replace(/=/g, "")), (c) => c.charCodeAt(0));
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
}

/**
 * Returns the members of a JSON object, or undefined for any other text.
 * @param {string} text
 * @returns {Record<string, unknown> | undefined}
 */
export function members(text) {
  try {
    return text.trimStart().startsWith("{") ? JSON.parse(text) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * @param {string} pasted a compact or JSON serialization, perhaps with the HTTP header or the quotes that it was copied with
 * @returns {Token}
 */
export function parse(pasted) {
  let text = pasted.trim().replace(/^(authorization:\s*)?bearer\s+/i, "").replace(/^"(.*)"$/s, "$1");
  const object = members(text);
  if (!object) text = text.replace(/\s*\n\s*/g, "");
  const parts = text.split(".");
  if (!object && parts.length < 3) throw new Error("This is not a JWT, JWS or JWE, which has three or five parts with dots between them.");
  const encrypted = object ? "ciphertext" in object : parts.length === 5;
  const signatures = object && Array.isArray(object.signatures) ? object.signatures : [object];
  const headers = signatures.map((signature) => decode(object ? (signature?.protected ?? "") : parts[0]));
  const [header = ""] = headers;
  if (!object && !members(header)) throw new Error("Its header is not a JSON object.");
  const payload = encrypted ? "" : object ? (object.payload ?? "") : parts[1];
  return { text, encrypted, compact: !object, headers, payload: members(header)?.b64 === false ? String(payload) : decode(payload) };
}

/**
 * Indents a JSON object without parsing it, which would round large numbers and hide repeated names.
 * @param {string} text
 */
export function indented(text) {
  if (!members(text)) return text;
  let depth = 0;
  const newline = () => `\n${"  ".repeat(Math.min(depth, 20))}`;
  return text.replace(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (token) => {
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") depth--;
    if (token === "{" || token === "[" || token === ",") return token + newline();
    if (token === "}" || token === "]") return newline() + token;
    return token === ":" ? ": " : token.trim();
  });
}
