// One key: its versions, its policy and its audit events.

/** @import { AuditEvent, Key, Version } from "../messages.js" */
import { call, Refusal } from "./api.js";
import { badges, isTrust } from "./attention.js";
import { button, card, element, facts, fill, muted, problem, row, table, title } from "./dom.js";
import { count, date, span, stateName, when } from "./format.js";
import { timeline } from "./timeline.js";

/**
 * Fills a box a page at a time, with a button for the next.
 * @param {string} label of the button
 * @param {(pageToken: string) => Promise<[Node, string | undefined]>} fetchPage returns all that there is to show by then, and the next token
 */
function paged(label, fetchPage) {
  const content = element("div", { tabindex: "-1" }, element("p", { class: "muted" }, "Loading…"));
  const failure = element("div");
  let pageToken = "";
  let busy = false;
  const more = button(label, load);
  more.hidden = true;

  async function load() {
    if (busy) return;
    busy = true;
    try {
      const [shown, next = ""] = await fetchPage(pageToken);
      fill(content, shown);
      fill(failure);
      if (!next && document.activeElement === more) content.focus({ preventScroll: true });
      [pageToken, more.hidden] = [next, !next];
    } catch (error) {
      if (!pageToken) fill(content);
      const denied = error instanceof Refusal && error.reason === "PERMISSION_DENIED";
      fill(failure, denied ? element("p", { class: "muted" }, `Not shown: ${error.message}.`) : problem(error));
    }
    busy = false;
  }

  void load();
  return element("div", { class: "paged" }, content, failure, more);
}

/** @param {Key} key */
function policy(key) {
  const { spec, policy = {} } = key;
  const { profile = {}, trust = {} } = policy;
  const own = !isTrust(key);
  /** @param {string[] | undefined} items */
  const list = (items) => items?.join("\n");
  /** @param {string | undefined} pem */
  const certificates = (pem) => pem && count(pem.split("BEGIN CERTIFICATE").length - 1, "certificate");
  return facts([
    ["Algorithm", spec.algorithm],
    ["Encryption", spec.encryption],
    ["KMJWS MAC", spec.mac],
    ["Curve", spec.curve],
    ["RSA bits", spec.rsaBits?.toString()],
    ["Provider", spec.provider],
    ["Created", when(key.createTime, date)],
    ["Last used", when(key.lastUsed) || muted("no record")],
    ["Rotation period", span(policy.rotationPeriod) ?? (own && muted("none"))],
    ["Retention", span(policy.retention)],
    ["Also allows", list(policy.allow)],
    ["JWK Set", policy.hideFromHttp && "hidden from HTTP"],
    ["Token issuer", profile.issuer],
    ["Audiences", list(profile.audiences)],
    ["Default lifetime", span(profile.defaultTtl)],
    ["Longest lifetime", span(profile.maxTtl)],
    ["Token type", profile.type],
    ["Required claims", list(profile.requiredClaims)],
    ["Forbidden claims", list(profile.forbiddenClaims)],
    ["Trusted issuer", trust.issuer],
    ["Other issuers", list(trust.otherIssuers)],
    ["Tenants", list(trust.tenants)],
    ["JWK Set URL", trust.jwksUrl],
    ["Roots for HTTPS", certificates(trust.ca)],
    ["Trusted roots", certificates(trust.roots)],
    ["Trusted names", list(trust.names)],
    ["Trusted URLs", list(trust.urls)],
    ["Outlasts an outage by", span(trust.maxStale)],
  ]);
}

/** @param {AuditEvent} event */
function eventRow(event) {
  const changes = event.changes?.map((change) => `${change.field}: ${change.oldValue ?? "unset"} → ${change.newValue ?? "unset"}`);
  const versions = event.versions?.toSorted((a, b) => a.version - b.version).map((version) => `v${version.version} ${stateName(version.state)}`).join(", ");
  const details = [...(changes ?? [event.detail]), versions, event.recipient && `to ${event.recipient}`];
  return row(when(event.time), event.action, event.principal, muted(details.filter(Boolean).join("\n")));
}

/** @param {string} name */
function events(name) {
  const body = element("tbody");
  const shown = table(["When", "Action", "By", "Details"], body);
  return paged("Older events", async (pageToken) => {
    const page = await call("ListAuditEvents", { key: name, newestFirst: true, pageSize: pageToken ? 100 : 10, pageToken });
    body.append(...(page.events ?? []).map(eventRow));
    return [shown, page.nextPageToken];
  });
}

/** @param {string} name */
export function keyPage(name) {
  const attention = element("span", { class: "badges" });
  const policyCard = card("Policy");
  const policyBox = policyCard.appendChild(element("div"));
  policyCard.hidden = true;
  /** @type {Version[]} */
  const versions = [];
  const life = paged("Older versions", async (pageToken) => {
    const page = await call("GetKey", { name, pageSize: pageToken ? 100 : 12, pageToken });
    versions.push(...(page.versions ?? []));
    fill(attention, ...badges(page.key));
    fill(policyBox, policy(page.key));
    policyCard.hidden = false;
    const none = element("p", { class: "muted" }, "This key stands for a trusted issuer, and has no versions of its own.");
    return [versions.length > 0 ? timeline(page.key, versions) : none, page.nextPageToken];
  });
  return [
    element("div", { class: "heading" }, title(name), attention),
    card("Versions", life),
    element("div", { class: "columns key" }, policyCard, card("Audit events", events(name))),
  ];
}
