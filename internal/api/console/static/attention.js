// What about a key needs an operator's attention.

/** @import { Key } from "../messages.js" */
import { now } from "./api.js";
import { badge } from "./dom.js";
import { day } from "./format.js";

/** @param {Key} key */
export function isTrust(key) {
  return Object.keys(key.policy?.trust ?? {}).length > 0;
}

/** @type {{ name: string, meaning: string, tone: "warn" | "bad", applies: (key: Key) => boolean }[]} */
export const concerns = [
  {
    name: "Overdue",
    meaning: "Rotation is more than a minute late",
    tone: "bad",
    applies: (key) => Date.parse(key.nextRotationTime ?? "") < now() - 60_000,
  },
  {
    name: "No primary",
    meaning: "Cannot sign or encrypt",
    tone: "bad",
    applies: (key) => !key.primary && !isTrust(key),
  },
  {
    name: "Unused",
    meaning: "No recorded use in 30 days",
    tone: "warn",
    applies: (key) => !key.lastUsed || Date.parse(key.lastUsed) < now() - 30 * day,
  },
];

/** @param {Key} key */
export function badges(key) {
  return concerns.filter((concern) => concern.applies(key)).map((concern) => badge(concern.name, concern.tone));
}
