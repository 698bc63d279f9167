// The page that shows a pasted token, and has the server verify it.

/** @import { Token } from "./token.js" */
import { call, Refusal } from "./api.js";
import { card, element, facts, fill, muted, problem, title } from "./dom.js";
import { exact, fromNow } from "./format.js";
import { allKeys } from "./keys.js";
import { indented, members, parse } from "./token.js";

/** @param {unknown} seconds */
function claimedTime(seconds) {
  return typeof seconds === "number" && Math.abs(seconds) < 1e11 && element("span", {}, exact(seconds * 1000), " ", muted(fromNow(seconds * 1000)));
}

/** @param {Token} token */
function contents(token) {
  const claims = members(token.payload) ?? {};
  const missing = token.encrypted ? "It is encrypted, and the console does not decrypt." : "It is empty or detached.";
  return [
    element("h3", {}, token.headers.length > 1 ? `Headers of ${token.headers.length} signatures, of which a key verifies only its own` : "Header"),
    ...token.headers.map((header) => element("pre", {}, indented(header))),
    element("h3", {}, "Payload"),
    token.payload ? element("pre", {}, indented(token.payload)) : element("p", { class: "muted" }, missing),
    facts([["Issued", claimedTime(claims.iat)], ["Not before", claimedTime(claims.nbf)], ["Expires", claimedTime(claims.exp)]]),
  ];
}

/**
 * Returns the name of the key that has the token's kid, or else its issuer.
 * @param {Token} token
 */
async function likelyKey(token) {
  const { kid, alg } = members(token.headers[0] ?? "") ?? {};
  const issuer = members(token.payload)?.iss;
  const keys = (await allKeys().catch(() => [])).filter((key) => key.spec.algorithm === alg);
  const byID = keys.find((key) => kid && [key.primary?.kid, key.next?.kid].some((known) => known === kid));
  return (byID ?? keys.find((key) => issuer && [key.policy?.profile?.issuer, key.policy?.trust?.issuer].some((known) => known === issuer)))?.name;
}

/**
 * @param {string} text
 * @param {string} key
 * @param {boolean} asJWT
 * @param {string} audience
 */
async function verdictOn(text, key, asJWT, audience) {
  try {
    const { version } = asJWT
      ? await call("VerifyJWT", { key, jwt: text, audiences: audience ? [audience] : [], allowAnyAudience: !audience })
      : (await call("Verify", { key, jws: text })).signatures[0];
    const scope = !asJWT ? "No claim was checked." : audience ? "Its claims hold." : "Its times hold, but its audience was not checked.";
    return element("p", { class: "notice good" }, element("b", {}, "Verified"), ` by ${version ? `version ${version} of ` : ""}${key}. ${scope}`);
  } catch (error) {
    if (!(error instanceof Refusal)) return problem(error);
    return element("p", { class: "notice bad" }, element("b", {}, "Not verified"), `: ${error.message} `, element("code", {}, error.reason));
  }
}

export function inspectPage() {
  const plain = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  const input = element("textarea", { ...plain, rows: "9", required: "", placeholder: "eyJhbGciOi…" });
  const key = element("input", { ...plain, required: "" });
  const audience = element("input", { ...plain, placeholder: "Any" });
  const asJWT = element("input", { type: "checkbox", checked: "" });
  const verify = element("button", { class: "main" }, "Verify");
  const verdict = element("div", { role: "status" });
  const shown = element("div");
  const form = element(
    "form",
    {},
    element("label", {}, "JWT, JWS or JWE", input),
    element("div", { class: "pair" }, element("label", {}, "Key", key), element("label", {}, "Audience", audience)),
    element("label", { class: "check" }, asJWT, "Check its claims, as a JWT"),
    element("div", { class: "bar" }, verify, muted("This sends the token to the server, and counts as a use of the key.")),
    verdict,
  );
  /** @type {Token | undefined} */
  let token;
  let edits = 0;
  let suggested = "";

  function clearVerdict() {
    edits++;
    audience.disabled = !asJWT.checked;
    fill(verdict);
  }

  async function inspect() {
    token = undefined;
    verify.disabled = false;
    if (!input.value.trim()) return fill(shown, element("p", { class: "muted" }, "Paste a token to see its parts. It stays in this page until you verify it."));
    try {
      token = parse(input.value);
    } catch (error) {
      return fill(shown, problem(error));
    }
    fill(shown, element("p", { class: "muted" }, "Anyone can write these. They mean something only once the token is verified."), ...contents(token));
    verify.disabled = token.encrypted;
    asJWT.checked = token.compact && members(token.payload) !== undefined;
    const pasted = token;
    const name = (await likelyKey(pasted)) ?? "";
    if (token === pasted && key.value === suggested) key.value = suggested = name;
  }

  input.addEventListener("input", inspect);
  form.addEventListener("input", clearVerdict);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    clearVerdict();
    const asked = edits;
    const answer = await verdictOn(token?.text ?? input.value.trim(), key.value.trim(), asJWT.checked, audience.value.trim());
    if (asked === edits) fill(verdict, answer); // A verdict must not stand beside another token.
  });
  void inspect();
  return [title("Inspect a token"), element("div", { class: "columns" }, card("Token", form), card("Contents", shown))];
}
