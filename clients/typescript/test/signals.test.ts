/** Tasks that wait for a signal, and signals sent with no API key. */

import assert from "node:assert/strict";
import { test } from "node:test";
import { APIError, Client, isFinal, sendSignal, TaskFailedError } from "../src/index.js";
import { API_KEY, eventually, hangUp, json, RELAY, SIMULATOR, serve, thrown } from "./support.js";

const relay = new Client(RELAY, { apiKey: API_KEY });

async function waitingTask() {
  const task = await relay.create({
    targetUrl: `${SIMULATOR}/v1/echo`,
    waitForSignal: true,
    maxWaitTime: 7200,
  });
  await eventually(async () => (await relay.get(task)).status === "waiting");
  return { ...task, signalToken: task.signalToken ?? assert.fail("No signalToken.") };
}

test("a task waits until a signal completes it", async () => {
  const task = await waitingTask();
  assert.equal(task.callbackUrl, `${RELAY}/v1/callbacks/${task.callbackId}`);
  assert.equal(isFinal(await relay.get(task)), false);

  const signalled = await sendSignal(RELAY, task.signalToken, { status: "completed", result: { ok: true } });

  assert.equal(signalled.id, task.id);
  assert.deepEqual((await relay.wait(task)).output, { ok: true });
});

test("a signal fails a task, and its retry has a token of its own", async () => {
  const task = await waitingTask();
  await sendSignal(RELAY, task.signalToken, { status: "failed", error: "Not approved." });

  assert.match((await thrown(TaskFailedError, relay.wait(task))).message, /Not approved/);
  const second = await relay.retry(task);
  assert.ok(second.signalToken && second.signalToken !== task.signalToken);
  const unknown = await thrown(APIError, sendSignal(RELAY, "0".repeat(64), { status: "completed" }));
  assert.equal(unknown.code, "unknown_secret");
});

test("a signal is repeated when its answer is lost, and carries no key", async (t) => {
  const server = await serve(t, hangUp, json({ task: { id: "t1", status: "completed", result: null } }));
  await thrown(TypeError, sendSignal(server.url, "../tasks", { status: "completed" }));

  assert.ok(isFinal(await sendSignal(server.url, " abc\n", { status: "completed" })));

  const sent = server.requests.map(({ url, headers }) => [url, headers.get("authorization")]);
  assert.deepEqual(sent, Array(2).fill([`${server.url}/v1/signals/abc`, null]));
});
