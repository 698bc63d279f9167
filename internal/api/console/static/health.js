// The health of the replica that answers, from its readiness probe.

import { element, fill } from "./dom.js";

/**
 * @param {string} name
 * @param {boolean} up
 */
function light(name, up) {
  return element("li", { class: up ? "up" : "down" }, name);
}

async function lights() {
  const response = await fetch("../readyz", { cache: "no-store", signal: AbortSignal.timeout(5000) });
  const [verdict, ...parts] = (await response.text()).trim().split("\n");
  if (!["ok", "degraded", "not ready"].includes(verdict)) throw new Error("A proxy has answered.");
  return [verdict === "not ready" && light("server not ready", false), ...parts.map((part) => light(part.replace("provider/", "provider "), part.endsWith(" up")))];
}

/** @param {Element} list */
export async function watchHealth(list) {
  fill(list, ...(await lights().catch(() => [light("server unreachable", false)])));
  setTimeout(() => watchHealth(list), 10_000);
}
