/** Which faults may pass, and how long to wait for that. */

import { APIConnectionError, APIError } from "./errors.js";

export const DEFAULT_RETRIES = 4;
const FIRST_PAUSE_MS = 500;
const LONGEST_PAUSE_MS = 8_000;
const LONGEST_RETRY_AFTER_MS = 60_000;
const PASSING_STATUSES = [408, 429, 502, 503, 504];
// Once the relay has answered, following a task outlasts about four minutes without it.
const RETRIES_WHILE_FOLLOWING = 40;

export function mayPass(fault: unknown): boolean {
  return (
    fault instanceof APIConnectionError ||
    (fault instanceof APIError && PASSING_STATUSES.includes(fault.statusCode))
  );
}

/** Whether the relay may have acted. Its 503 can follow a commit, and fetch hides how far a request got. */
export function mayHaveActed(fault: unknown): fault is Error {
  return fault instanceof APIConnectionError || (fault instanceof APIError && fault.statusCode >= 500);
}

export function retriesFollowing(seen: object | undefined, maxRetries: number): number {
  return seen ? Math.max(maxRetries, RETRIES_WHILE_FOLLOWING) : maxRetries;
}

export function backoff(failures: number): number {
  return Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}

/** Milliseconds until the next try. Throws the fault if there is to be none. */
export function pauseAfter(fault: unknown, failures: number, maxRetries: number): number {
  const asked = (fault instanceof APIError && fault.retryAfterMs) || 0;
  if (failures > maxRetries || !mayPass(fault) || asked > LONGEST_RETRY_AFTER_MS) throw fault;
  return Math.max(asked, backoff(failures));
}

export function retryAfterMs(header: string | null): number | undefined {
  if (!header) return undefined;
  const pause = Number.isNaN(Number(header)) ? Date.parse(header) - Date.now() : Number(header) * 1000;
  return Number.isNaN(pause) ? undefined : Math.max(0, pause);
}

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = () => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, ms);
    signal?.addEventListener("abort", abort, { once: true });
  });
}
