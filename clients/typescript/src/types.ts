/** The API's types under their own names, with what the client adds. */

import type { components } from "./openapi.js";

type Schemas = components["schemas"];

export type Status = Schemas["Status"];
export type ErrorCode = Schemas["ErrorCode"];
export type PollConfig = Schemas["PollConfigOverrides"];
export type Problem = Schemas["Problem"];
export type ProviderAnswer = Schemas["ProviderAnswer"];
export type SavedFile = Schemas["SavedFile"];
export type TaskSummary = Schemas["TaskSummary"];

export interface WithOutput<Output> {
  /** The result, parsed if it is JSON. Undefined while it is only at `result.bodyUrl`: see `fetchOutput`. */
  output: Output | undefined;
}

export type Task<Output = unknown> = Schemas["Task"] & WithOutput<Output>;
/** `readToken` lets a browser follow the task. With `waitForSignal`, `signalToken` or `callbackUrl` ends it. */
export type CreatedTask<Output = unknown> = Task<Output> & Omit<Schemas["CreatedTask"], "task">;
/** What a read token shows. */
export type PublicTask<Output = unknown> = Schemas["PublicTask"] & WithOutput<Output>;
export type WebhookTask<Output = unknown> = Schemas["WebhookTask"] & WithOutput<Output>;

export interface WebhookEvent<Output = unknown> {
  /** The same on every delivery of one event. */
  id: string;
  event: Schemas["WebhookEvent"]["event"];
  task: WebhookTask<Output>;
  /** Bodies were left out for their size. `fetchOutput` gets the result. */
  truncated: boolean;
}

export type TaskRequest = Omit<Schemas["TaskRequest"], "headers" | "webhookHeaders" | "delayUntil"> & {
  headers?: Record<string, string> | Headers;
  webhookHeaders?: Record<string, string> | Headers;
  delayUntil?: Date | string | null;
};
export type ResumeRequest = Schemas["ResumeRequest"];
export type RetryRequest = Schemas["RetryRequest"];
export type SignalRequest = Schemas["SignalRequest"];

type Query = Required<Omit<Schemas["ListQuery"], "cursor" | "offset" | "limit">>;

export type ListFilters = {
  [Name in keyof Query]?: Query[Name] extends (infer One)[] ? One | readonly One[] : Query[Name] | Date;
} & {
  metadata?: Record<string, string | number | boolean>;
  /** The most tasks to yield, over all pages. */
  limit?: number;
};

export type TaskOrId = string | { id: string };

export interface CallOptions {
  /** Ends the call with the signal's reason. The task goes on. */
  signal?: AbortSignal | undefined;
}

export interface WaitOptions extends CallOptions {
  /** How long to wait before throwing WaitTimeoutError. Default: until the task ends. */
  timeoutMs?: number | undefined;
}

export interface ConnectionOptions {
  /** For one request. Default: 30,000. */
  requestTimeoutMs?: number | undefined;
  /** How often a request is repeated after a passing fault. Default: 4. */
  maxRetries?: number | undefined;
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
}

export interface ClientOptions extends ConnectionOptions {
  /** Default: POLLRELAY_API_KEY. */
  apiKey?: string | undefined;
}
