import { Connection, checkedUrl } from "./connection.js";
import { PollRelayError, TaskFailedError } from "./errors.js";
import { changes, untilFinal } from "./following.js";
import type { components } from "./openapi.js";
import { asJson, listQuery, taskFields } from "./requests.js";
import { idOf, isText, loadOutput, withOutput } from "./tasks.js";
import type {
  CallOptions,
  ClientOptions,
  CreatedTask,
  ListFilters,
  ResumeRequest,
  RetryRequest,
  Task,
  TaskOrId,
  TaskRequest,
  TaskSummary,
  WaitOptions,
} from "./types.js";

type Schemas = components["schemas"];
type Call = CallOptions & { method?: "POST"; body?: string; onlyOnce?: boolean };

const LARGEST_OUTPUT_LOADED = 64 * 1024 * 1024;
const PAGE_SIZE = 100;

function environment(name: string): string | undefined {
  return (globalThis as { process?: { env?: Record<string, string | undefined> } }).process?.env?.[name];
}

function checkedKey(given: string | undefined): string {
  const key = given?.trim();
  if (!key) {
    throw new TypeError(
      "Give an API key as { apiKey } or in POLLRELAY_API_KEY. `pollrelay keys create` makes one.",
    );
  }
  // fetch would refuse it too, but in words that quote it.
  if (/[^ -~]/.test(key)) {
    throw new TypeError("The API key has a line break or a character that no key has. Copy it again.");
  }
  return key;
}

function rethrow(error: unknown, facts: Pick<PollRelayError, "taskId" | "idempotencyKey">): never {
  throw error instanceof PollRelayError ? Object.assign(error, facts) : error;
}

/** A relay's tasks. It holds an API key, so it belongs on a server: a page uses `followTask`. */
export class Client {
  readonly url: string;
  readonly #connection: Connection;

  /** `url` defaults to POLLRELAY_URL. */
  constructor(url?: string | URL, options: ClientOptions = {}) {
    this.url = checkedUrl(url || environment("POLLRELAY_URL"));
    this.#connection = new Connection(
      options,
      checkedKey(options.apiKey ?? environment("POLLRELAY_API_KEY")),
    );
  }

  /** Creates a task and waits for it, as `wait` does. */
  async run<Output = unknown>(
    request: TaskRequest,
    options: WaitOptions = {},
  ): Promise<CreatedTask<Output> & { output: Output }> {
    const created = await this.create<Output>(request, options);
    return { ...created, ...(await this.#completed(created.id, created, options)) };
  }

  /** Resolves once the relay has stored the task. */
  async create<Output = unknown>(
    request: TaskRequest,
    options: CallOptions = {},
  ): Promise<CreatedTask<Output>> {
    return this.#create(`${this.url}/v1/tasks`, await taskFields(request), options);
  }

  async get<Output = unknown>(task: TaskOrId, { signal }: CallOptions = {}): Promise<Task<Output>> {
    return this.#task(this.#at(task), { signal });
  }

  /** Newest first, page after page. */
  async *list(filters: ListFilters = {}, { signal }: CallOptions = {}): AsyncGenerator<TaskSummary, void> {
    const { limit, ...wanted } = filters;
    const query = listQuery(wanted);
    let left = limit ?? Number.POSITIVE_INFINITY;
    while (query && left > 0) {
      query.set("limit", String(Math.min(left, PAGE_SIZE)));
      const page = await this.#call<Schemas["TaskList"]>(`${this.url}/v1/tasks?${query}`, { signal });
      yield* page.tasks;
      if (!page.pagination.nextCursor) return;
      query.set("cursor", page.pagination.nextCursor);
      left -= page.tasks.length;
    }
  }

  /** The completed task. Throws TaskFailedError, or WaitTimeoutError after `timeoutMs`. */
  async wait<Output = unknown>(
    task: TaskOrId,
    options: WaitOptions = {},
  ): Promise<Task<Output> & { output: Output }> {
    return this.#completed<Output>(idOf(task), undefined, options);
  }

  /** The task now, then at each change of status or progress, until it is final. */
  async *stream<Output = unknown>(
    task: TaskOrId,
    options: CallOptions = {},
  ): AsyncGenerator<Task<Output>, void> {
    const taskId = idOf(task);
    try {
      yield* changes<Task<Output>>(this.#connection, `${this.#at(taskId)}/stream`, options);
    } catch (error) {
      rethrow(error, { taskId });
    }
  }

  async cancel(task: TaskOrId, { signal }: CallOptions = {}): Promise<Task> {
    return this.#task(`${this.#at(task)}/cancel`, { method: "POST", signal });
  }

  /** Polls a final task's job again, with no new submit. */
  async resume(task: TaskOrId, request: ResumeRequest = {}, { signal }: CallOptions = {}): Promise<Task> {
    const call = { method: "POST", body: asJson(request), signal, onlyOnce: true } as const;
    return this.#task(`${this.#at(task)}/resume`, call);
  }

  /** Submits a final task's request again, as a new task. */
  async retry<Output = unknown>(
    task: TaskOrId,
    request: RetryRequest = {},
    options: CallOptions = {},
  ): Promise<CreatedTask<Output>> {
    return this.#create(`${this.#at(task)}/retry`, request, options);
  }

  /** `output`, downloaded if it is only at `result.bodyUrl`. A binary result is a Uint8Array. */
  async fetchOutput<Output = unknown>(
    task: TaskOrId | Pick<Task<Output>, "id" | "result" | "output">,
    options: CallOptions = {},
  ): Promise<Output | undefined> {
    const whole = typeof task === "object" && "result" in task ? task : await this.get<Output>(task, options);
    return loadOutput(this.#connection, whole, options);
  }

  /** The result's bytes, exactly as the provider sent them. */
  async fetchResult(task: TaskOrId, { signal }: CallOptions = {}): Promise<Uint8Array> {
    const url = `${this.#at(task)}/result`;
    return this.#connection.repeating(() => this.#connection.content(url, { signal }), { signal });
  }

  #at(task: TaskOrId): string {
    return `${this.url}/v1/tasks/${idOf(task)}`;
  }

  #call<Answer>(url: string, call: Call) {
    return this.#connection.repeating(() => this.#connection.json<Answer>(url, call), call, call.onlyOnce);
  }

  async #task<Output>(url: string, call: Call): Promise<Task<Output>> {
    return withOutput((await this.#call<{ task: Schemas["Task"] }>(url, call)).task);
  }

  async #create<Output>(
    url: string,
    request: TaskRequest | RetryRequest,
    { signal }: CallOptions,
  ): Promise<CreatedTask<Output>> {
    const idempotencyKey = request.idempotencyKey || crypto.randomUUID();
    const call = { method: "POST", body: asJson({ ...request, idempotencyKey }), signal } as const;
    const { task, ...secrets } = await this.#call<Schemas["CreatedTask"]>(url, call).catch((error) =>
      rethrow(error, { idempotencyKey }),
    );
    return { ...withOutput<Output, Schemas["Task"]>(task), ...secrets };
  }

  async #completed<Output>(id: string, known: Task<Output> | undefined, options: WaitOptions) {
    try {
      const task = await untilFinal(this.#connection, { id, url: this.#at(id), known }, options);
      if (task.status !== "completed") throw new TaskFailedError(task);
      const isWorthLoading =
        isText(task.result?.contentType) && (task.result?.size ?? 0) <= LARGEST_OUTPUT_LOADED;
      const output = isWorthLoading
        ? await this.fetchOutput<Output>(task, { signal: options.signal })
        : task.output;
      return { ...task, output: output as Output };
    } catch (error) {
      rethrow(error, { taskId: id });
    }
  }
}
