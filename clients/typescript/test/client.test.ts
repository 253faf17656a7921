/** The client on Node, against a real relay. */

import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { describe, test } from "node:test";
import {
  APIError,
  Client,
  fetchOutput,
  followTask,
  TaskFailedError,
  verifyWebhook,
  WaitTimeoutError,
} from "../src/index.js";
import {
  API_KEY,
  all,
  eventually,
  job,
  json,
  RELAY,
  SECRET,
  SIMULATOR,
  serve,
  submitsOf,
  thrown,
} from "./support.js";

const relay = new Client(RELAY, { apiKey: API_KEY });
const NEVER = { polls: 10_000 };

describe("with a relay", { concurrency: true }, () => {
  test("fetchResult gives the provider's bytes", async (t) => {
    const bytes = new Uint8Array([0, 255, 254, 10]);
    const provider = await serve(t, () => new Response(bytes, { headers: { "Content-Type": "audio/pcm" } }));
    const task = await relay.run({ targetUrl: provider.url });
    const waiting = await relay.create({ targetUrl: provider.url, delayUntil: "2999-01-01" });

    assert.deepEqual(await relay.fetchResult(task), bytes);
    assert.equal((await thrown(APIError, relay.fetchResult(waiting.id))).code, "no_result");
  });

  test("run gives the parsed result, and the webhook verifies", async (t) => {
    const receiver = await serve(t, json({}));
    const task = await relay.run<{ url: string }>(
      job({}, { onCompleteUrl: receiver.url, metadata: { a_b: "é" } }),
    );

    assert.ok(task.output.url.startsWith(SIMULATOR));
    assert.match(task.readToken, /^rt_/);
    const event = await verifyWebhook(await eventually(() => receiver.requests[0]), SECRET);
    assert.deepEqual(
      [event.event, event.task.id, event.task.output, event.task.metadata, event.truncated],
      ["task.completed", task.id, task.output, { a_b: "é" }, false],
    );
  });

  test("the URL and key default to the environment's", async () => {
    const task = await new Client().create(job());
    assert.equal((await relay.get(task.id)).id, task.id);
  });

  test("a failed task is thrown with the task, and retry makes a new one", async () => {
    const error = await thrown(TaskFailedError, relay.run(job({ fail: "Too dark" })));
    assert.deepEqual([error.code, error.task.status], ["provider_failed", "failed"]);
    assert.match(error.message, /Too dark/);

    const second = await relay.retry(error.task, { idempotencyKey: error.task.id });
    assert.equal(second.retryOf, error.task.id);
    assert.equal((await relay.retry(error.task, { idempotencyKey: error.task.id })).id, second.id);
  });

  test("a refusal is thrown with its code and details", async () => {
    const invalid = await thrown(APIError, relay.create(job({}, { priority: 99 })));
    assert.deepEqual(
      [invalid.statusCode, invalid.code, invalid.details[0]?.field],
      [400, "invalid_request", "priority"],
    );
    assert.equal((await thrown(APIError, relay.wait(randomUUID()))).statusCode, 404);
    assert.equal((await thrown(APIError, all(relay.stream(randomUUID())))).statusCode, 404);
    assert.equal(
      (await thrown(APIError, new Client(RELAY, { apiKey: "wrong" }).get("x"))).code,
      "unauthorized",
    );
  });

  test("a wait that times out leaves the task running, and cancel ends it", async () => {
    const error = await thrown(WaitTimeoutError, relay.run(job(NEVER), { timeoutMs: 200 }));
    assert.ok(error.task);
    assert.equal((await relay.get(error.task)).completedAt, null);
    assert.equal((await relay.cancel(error.task)).status, "cancelled");
    assert.equal((await thrown(TaskFailedError, relay.wait(error.task))).task.status, "cancelled");
  });

  test("resume collects a job that outlasted its deadline, with no second submit", async () => {
    const tag = randomUUID();
    const request = job({ tag, polls: 4 }, { pollConfig: { maxDuration: 1 } });
    const { task } = await thrown(TaskFailedError, relay.run(request));
    assert.equal(task.status, "timeout");

    await relay.resume(task, { pollConfig: { maxDuration: 60 } });
    assert.equal((await relay.wait(task)).status, "completed");
    assert.equal(await submitsOf(tag), 1);
  });

  test("a create whose answer is lost makes one task and one job", async () => {
    const tag = randomUUID();
    let calls = 0;
    const lossy = new Client(RELAY, {
      fetch: async (url, init) => {
        const response = await fetch(url, init);
        if (++calls === 1) throw new TypeError("fetch failed");
        return response;
      },
    });
    await lossy.run(job({ tag }, { metadata: { tag } }));
    assert.equal((await all(relay.list({ metadata: { tag } }))).length, 1);
    assert.equal(await submitsOf(tag), 1);
  });

  test("stream and followTask end with the completed task", async () => {
    const task = await relay.create(job({ polls: 2 }));
    const [own, shown] = await Promise.all([all(relay.stream(task)), all(followTask(RELAY, task))]);

    for (const states of [own, shown]) {
      assert.deepEqual([states.at(-1)?.status, states.at(-1)?.progress], ["completed", 100]);
      assert.deepEqual(states.at(-1)?.output, (await relay.get(task)).output);
    }
    assert.ok(shown.every((state) => !("targetUrl" in state)));
  });

  test("a stream shows each change as it happens", async () => {
    const task = await relay.create(job({}, { delayUntil: new Date(Date.now() + 3_600_000) }));
    const statuses = [];
    for await (const { status } of relay.stream(task)) {
      statuses.push(status);
      if (status === "delayed") await relay.cancel(task);
    }
    assert.deepEqual(statuses, ["delayed", "cancelled"]);
  });

  test("list goes through every page, and takes filters and a limit", async () => {
    const batch = randomUUID();
    const delayUntil = new Date(Date.now() + 3_600_000);
    const create = (n: number) =>
      relay.create(job({}, { delayUntil, metadata: { batch, odd: n % 2 === 1 } }));
    const created = await Promise.all(Array.from({ length: 103 }, (_, n) => create(n)));
    const ids = async (filters: object) =>
      (await all(relay.list({ metadata: { batch }, ...filters }))).map((task) => task.id);

    assert.deepEqual((await ids({})).sort(), created.map((task) => task.id).sort());
    assert.equal((await ids({ limit: 101, status: ["delayed", "failed"] })).length, 101);
    assert.equal((await ids({ metadata: { batch, odd: true } })).length, 51);
    assert.deepEqual(await ids({ createdAfter: delayUntil }), []);
    assert.deepEqual(await ids({ ids: [] }), []);
  });

  test("a large result is loaded by run, and by fetchOutput from a thin webhook", async (t) => {
    const receiver = await serve(t, json({}));
    const body = { text: "é".repeat(600_000) };
    const task = await relay.run({ targetUrl: `${SIMULATOR}/v1/echo`, body, onCompleteUrl: receiver.url });
    assert.equal(task.result?.body, null);
    assert.deepEqual(task.output, { echo: body });

    const event = await verifyWebhook(await eventually(() => receiver.requests[0]), SECRET);
    assert.equal(event.task.output, undefined);
    assert.deepEqual(await fetchOutput(event.task), { echo: body });
  });

  test("a binary result is fetched as bytes", async () => {
    const pollConfig = { resultPath: "", resultUrlTemplate: "/v1/jobs/{startResult.body.job_id}/content" };
    const task = await relay.run(job({}, { pollConfig }));
    assert.equal(task.output, undefined);

    const bytes = await relay.fetchOutput<Uint8Array>(task.id);
    assert.equal(bytes?.length, task.result?.size);
    assert.deepEqual([...(bytes ?? []).slice(0, 4)], [0x89, 0x50, 0x4e, 0x47]);
  });

  test("what fetch takes as a body or headers reaches the provider", async (t) => {
    const provider = await serve(t, json({}));
    const sent = async (body: unknown, headers?: Headers) => {
      await relay.run({ targetUrl: provider.url, body, headers });
      return provider.requests.at(-1) as Request;
    };
    const bytes = Uint8Array.from({ length: 70_000 }, (_, n) => n % 256);
    const form = new FormData();
    form.append("language", "fr");
    form.append("file", new Blob([bytes], { type: "audio/wav" }), "talk.wav");

    const raw = await sent(bytes.subarray(1), new Headers({ "X-Key": "k" }));
    assert.deepEqual(
      [new Uint8Array(await raw.arrayBuffer()), raw.headers.get("x-key")],
      [bytes.slice(1), "k"],
    );
    assert.equal(
      (await sent(new Blob([bytes], { type: "audio/wav" }))).headers.get("content-type"),
      "audio/wav",
    );
    assert.equal((await (await sent(new URLSearchParams({ a: "b c" }))).formData()).get("a"), "b c");
    const parts = await (await sent(form)).formData();
    const file = parts.get("file") as File;
    assert.deepEqual([parts.get("language"), file.name, file.type], ["fr", "talk.wav", "audio/wav"]);
    assert.deepEqual(new Uint8Array(await file.arrayBuffer()), bytes);
  });

  test("a value that JSON would empty is refused before anything is sent", async () => {
    await assert.rejects(
      relay.create(job({}, { body: { image: Buffer.from("x") } })),
      /"image" cannot be sent/,
    );
    await assert.rejects(relay.create(job({}, { body: Promise.resolve({}) })), /"body" cannot be sent/);
    await assert.rejects(relay.create(job({}, { delayUntil: new Date("soon") })), /invalid date/);
  });
});
