/** Following a task to its end, by held requests or by its stream. */

import type { Connection } from "./connection.js";
import { APIConnectionError, WaitTimeoutError } from "./errors.js";
import { backoff, mayPass, pauseAfter, retriesFollowing, sleep } from "./retries.js";
import { isFinal, withOutput } from "./tasks.js";
import type { CallOptions, PublicTask, Task, WaitOptions } from "./types.js";

// The relay allows 55 seconds, but common proxies cut a request off at 30.
const LONGEST_HOLD_MS = 25_000;

export async function untilFinal<Output>(
  connection: Connection,
  { id, url, known }: { id: string; url: string; known: Task<Output> | undefined },
  { signal, timeoutMs = Number.POSITIVE_INFINITY }: WaitOptions,
): Promise<Task<Output>> {
  const deadline = Date.now() + timeoutMs;
  let task = known;
  let failures = 0;
  while (!(task && isFinal(task))) {
    const started = Date.now();
    const left = Math.max(0, deadline - started);
    // After a fault, a plain request shows at once whether the relay is back.
    const hold = task && !failures ? Math.min(left, LONGEST_HOLD_MS) : 0;
    const call = { signal, silenceMs: Math.min(hold + connection.requestTimeoutMs, left + 1000) };
    let pause = 0;
    try {
      const before = task;
      const answer = await connection.json<{ task: Task }>(`${url}?wait=${(hold / 1000).toFixed(3)}`, call);
      task = withOutput<Output, Omit<Task, "output">>(answer.task);
      failures = 0;
      if (isFinal(task)) break;
      // A relay that is shutting down holds nothing, and must not be asked in a tight loop.
      if (before?.status === task.status && Date.now() - started < hold / 2) pause = backoff(1);
    } catch (fault) {
      if (mayPass(fault) && Date.now() >= deadline) {
        throw Object.assign(new WaitTimeoutError(id, task), { cause: fault });
      }
      pause = pauseAfter(fault, ++failures, retriesFollowing(task, connection.maxRetries));
    }
    await sleep(Math.max(0, Math.min(pause, deadline - Date.now())), signal);
    if (Date.now() >= deadline) throw new WaitTimeoutError(id, task);
  }
  return task;
}

export async function* changes<Shown extends PublicTask>(
  connection: Connection,
  url: string,
  options: CallOptions,
): AsyncGenerator<Shown, void> {
  let last: Shown | undefined;
  let failures = 0;
  for (;;) {
    try {
      for await (const event of connection.events(url, options)) {
        if (!event.task) continue;
        const now: Shown = withOutput(event.task as Shown);
        failures = 0;
        // Each connection starts with the state that the one before ended on.
        if (now.status !== last?.status || now.progress !== last.progress) {
          last = now;
          yield now;
        }
        if (isFinal(now)) return;
      }
      throw new APIConnectionError("The stream ended before the task did.");
    } catch (fault) {
      await sleep(
        pauseAfter(fault, ++failures, retriesFollowing(last, connection.maxRetries)),
        options.signal,
      );
    }
  }
}
