/** For web pages, which must never hold an API key. */

import { Connection, checkedUrl } from "./connection.js";
import { changes } from "./following.js";
import { idOf } from "./tasks.js";
import type { CallOptions, ConnectionOptions, PublicTask } from "./types.js";

export { APIConnectionError, APIError, PollRelayError } from "./errors.js";
export { sendSignal } from "./signals.js";
export { fetchOutput, isFinal } from "./tasks.js";
export type { PublicTask } from "./types.js";

/** The task now, then at each change of status or progress. It reconnects, and ends when the task is final. */
export async function* followTask<Output = unknown>(
  url: string | URL,
  task: { id: string; readToken: string },
  options: CallOptions & Omit<ConnectionOptions, "requestTimeoutMs"> = {},
): AsyncGenerator<PublicTask<Output>, void> {
  const stream = `${checkedUrl(url)}/v1/tasks/${idOf(task)}/stream`;
  if (!task.readToken) throw new TypeError("Give { id, readToken }, as `create` returned them.");
  // Not EventSource, which cannot say why it was refused and gives up at a proxy's 502.
  yield* changes<PublicTask<Output>>(
    new Connection(options),
    `${stream}?token=${encodeURIComponent(task.readToken)}`,
    options,
  );
}
