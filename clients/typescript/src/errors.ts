/** What the client throws. A mistake in its arguments is a plain TypeError. */

import type { ErrorCode, Problem, Task } from "./types.js";

export class PollRelayError extends Error {
  override name = "PollRelayError";
  /** The task that was being waited for. It exists, so do not create it again. */
  declare taskId?: string;
  /** Of the create or retry that failed. Repeating the call with this key cannot make a second task. */
  declare idempotencyKey?: string;
}

/** The relay, or something in front of it, refused the request. */
export class APIError extends PollRelayError {
  override name = "APIError";

  constructor(
    message: string,
    readonly statusCode: number,
    readonly code: string,
    readonly details: Problem[] = [],
    readonly retryAfterMs?: number | undefined,
  ) {
    super(message);
  }
}

/** No whole answer came. */
export class APIConnectionError extends PollRelayError {
  override name = "APIConnectionError";
}

/** The task ended as failed, timeout or cancelled. */
export class TaskFailedError extends PollRelayError {
  override name = "TaskFailedError";
  readonly code: ErrorCode | null;

  constructor(readonly task: Task) {
    super(`Task ${task.id} ended as ${task.status}${task.error ? `: ${task.error}` : "."}`);
    this.taskId = task.id;
    this.code = task.errorCode;
  }
}

/** The wait is over, but the task goes on. `task` is its last known state. */
export class WaitTimeoutError extends PollRelayError {
  override name = "WaitTimeoutError";

  constructor(
    taskId: string,
    readonly task: Task | undefined,
  ) {
    const state = task ? `is still ${task.status}` : "could not be read in time";
    super(`Task ${taskId} ${state}. It has not been cancelled: wait again, or cancel it.`);
    this.taskId = taskId;
  }
}

/** The request is not a fresh webhook from the relay. Answer it with 400. */
export class WebhookVerificationError extends PollRelayError {
  override name = "WebhookVerificationError";

  constructor(
    readonly code: "missing_headers" | "invalid_signature" | "invalid_timestamp" | "invalid_payload",
    message: string,
  ) {
    super(message);
  }
}
