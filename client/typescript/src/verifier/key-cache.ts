// Follows a set of public keys. Callers share one fetch, and fetches are limited in rate, so no
// stream of tokens can turn into a stream of calls. Nothing runs while the cache is not used.

import { failure, invalid, SignetError } from "../errors.js";
import { isOutage } from "../status.js";

const shortestAgeMs = 1000;
const longestAgeMs = 3_600_000;
const fetchTimeoutMs = 5000;
const patienceMs = 500; // With a slow fetch, if there is a set to fall back on.
const retryAfterMs = 1000; // Between fetches that fail.
const refetchAfterMs = 5000; // Between fetches for an unknown kid.
const outageKnownForMs = 5000;

export class KeyCache<T extends { maxAgeMs: number }> {
  #good: { set: T; expires: number } | undefined;
  #running: { began: number; done: Promise<void> } | undefined;
  /** Of the latest fetch. */
  #failed: { error: SignetError; at: number } | undefined;
  #refetchedAt = -Infinity;

  constructor(
    private readonly fetch: (timeoutMs: number) => Promise<T>,
    private readonly maxStaleMs: number,
    private readonly now = () => performance.now(),
  ) {}

  /** Gives the set, which it fetches if it is not fresh. */
  async get(): Promise<T> {
    if (this.#good && this.now() < this.#good.expires) return this.#good.set;
    const sinceFailure = this.now() - (this.#failed?.at ?? -Infinity);
    if (sinceFailure >= retryAfterMs) this.#start();
    const running = this.#running;
    if (running && !this.#isUsable()) await running.done;
    // While an outage is known, nobody waits.
    else if (running && sinceFailure >= outageKnownForMs) await atMost(running.began + patienceMs - this.now(), running.done);
    // With no failure, a set that is not usable only took longer to fetch than it is fresh.
    if (this.#good && (this.#isUsable() || !this.#failed)) return this.#good.set;
    throw this.#refusal();
  }

  /** Tries for a newer set than the one seen, for an unknown kid. In an outage it rejects, as the kid may well be good. */
  async refetch(seen: T): Promise<T> {
    if (!this.#running && this.#good?.set === seen && this.now() - this.#refetchedAt >= refetchAfterMs) {
      this.#refetchedAt = this.now();
      this.#start();
    }
    await this.#running?.done;
    if (this.#good && !this.#failed) return this.#good.set;
    throw this.#refusal();
  }

  #isUsable(): boolean {
    return this.#good !== undefined && this.now() - this.#good.expires < this.maxStaleMs;
  }

  #refusal(): SignetError {
    return this.#failed?.error ?? failure("UNAVAILABLE", "the public keys are too old to use");
  }

  #start(): void {
    if (this.#running) return;
    const began = this.now();
    this.#running = { began, done: this.#renew(began).finally(() => (this.#running = undefined)) };
  }

  /** It never rejects, since nobody may be waiting. */
  async #renew(began: number): Promise<void> {
    try {
      const set = await this.fetch(fetchTimeoutMs);
      this.#good = { set, expires: began + Math.min(Math.max(set.maxAgeMs, shortestAgeMs), longestAgeMs) };
      this.#failed = undefined;
    } catch (cause) {
      let error = cause instanceof SignetError ? cause : invalid(`the public keys cannot be read: ${String(cause)}`);
      if (!isOutage(error)) this.#good = undefined;
      // A route would blame the token for this kind.
      if (error.kind === "object") error = invalid(error.message);
      this.#failed = { error, at: this.now() };
    }
  }
}

async function atMost(ms: number, work: Promise<void>): Promise<void> {
  if (ms <= 0) return;
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  clearTimeout(timer);
}
