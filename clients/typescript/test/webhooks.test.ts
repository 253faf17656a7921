import assert from "node:assert/strict";
import { Readable } from "node:stream";
import { test } from "node:test";
import { verifyWebhook, type WebhookRequest } from "../src/index.js";
import { SECRET, signed } from "./support.js";

const OTHER = `whsec_${Buffer.from("another secret, long enough").toString("base64")}`;
const BODY = '{"event":"task.completed", "task":{"id":"t1","metadata":{"n":1.0,"s":"é😀"},"result":null}}';

function request(body = BODY, headers: Record<string, string> = signed(BODY)): Request {
  return new Request("http://127.0.0.1/webhook", { method: "POST", body, headers });
}

function refused(code: string, given: WebhookRequest, secret = SECRET) {
  return assert.rejects(verifyWebhook(given, secret), { name: "WebhookVerificationError", code });
}

test("a Request, or a raw body with headers in any form, verifies", async () => {
  const headers = signed(BODY, { id: "msg_1" });
  const shouted = Object.entries(headers).map(([name, value]) => [name.toUpperCase(), value] as const);
  for (const given of [
    request(BODY, headers),
    { body: BODY, headers },
    { body: Buffer.from(BODY), headers: Object.fromEntries(shouted) },
    { body: new TextEncoder().encode(BODY).buffer, headers: new Map(shouted) },
    { body: BODY, headers: Object.fromEntries(shouted.map(([name, value]) => [name, [value]])) },
    { body: Buffer.from(BODY).toString("base64"), isBase64Encoded: true, headers: new Headers(headers) },
  ]) {
    const { id, event, task } = await verifyWebhook(given, SECRET);
    assert.deepEqual([id, event, task.metadata], ["msg_1", "task.completed", { n: 1, s: "é😀" }]);
  }
});

test("any one of several signatures, and of several secrets, is enough", async () => {
  const headers = signed(BODY);
  const several = { ...headers, "webhook-signature": `v2,abc v1,AAAA, ${headers["webhook-signature"]}` };
  assert.equal((await verifyWebhook(request(BODY, several), [OTHER, ` ${SECRET}\n`])).task.id, "t1");
});

test("a change to the body, id, time or secret is refused", async () => {
  const headers = signed(BODY);
  await refused("invalid_signature", request(BODY.replace("t1", "t2")));
  await refused("invalid_signature", request(JSON.stringify(JSON.parse(BODY))));
  await refused("invalid_signature", { headers });
  await refused("invalid_signature", request(), OTHER);
  for (const change of [
    { "webhook-id": "msg_other" },
    { "webhook-timestamp": String(Number(headers["webhook-timestamp"]) + 1) },
    { "webhook-signature": headers["webhook-signature"].slice(0, -4) },
    { "webhook-signature": headers["webhook-signature"].replace("v1", "v2") },
    { "webhook-signature": "v1," },
  ]) {
    await refused("invalid_signature", request(BODY, { ...headers, ...change }));
  }
});

test("a stale or future one is refused, by a tolerance that can be set", async () => {
  await refused("invalid_timestamp", request(BODY, signed(BODY, { ageSeconds: 400 })));
  await refused("invalid_timestamp", request(BODY, signed(BODY, { ageSeconds: -400 })));

  const headers = signed(BODY);
  const now = Number(headers["webhook-timestamp"]) * 1000 + 300_000;
  await verifyWebhook({ body: BODY, headers }, SECRET, { now });
  await assert.rejects(verifyWebhook({ body: BODY, headers }, SECRET, { now: now + 1000 }), /301 s ago/);
  await verifyWebhook({ body: BODY, headers }, SECRET, { now: new Date(now + 1000), toleranceMs: 600_000 });
});

test("missing headers, and a signed body that is no event, are refused", async () => {
  await refused("missing_headers", request(BODY, {}));
  await refused("missing_headers", request(BODY, { ...signed(BODY), "webhook-id": "" }));
  for (const body of ["", "null", "[]", '{"event":"x"}'])
    await refused("invalid_payload", request(body, signed(body)));
});

test("a parsed or consumed body is a mistake that names its cure", async () => {
  const [used, headers] = [request(), signed(BODY)];
  const parsed = await used.json();
  for (const given of [
    used,
    parsed,
    { body: parsed, headers },
    Object.assign(Readable.from(BODY), { headers }),
  ]) {
    await assert.rejects(verifyWebhook(given, SECRET), { name: "TypeError", message: /exact bytes/ });
  }
});

test("a missing or malformed secret never verifies anything", async () => {
  for (const secret of [undefined, "", "whsec_", [], [""], "pr_an_api_key_0123456789abcdef"]) {
    const forged = request(BODY, signed(BODY, { secret: "whsec_" }));
    await assert.rejects(verifyWebhook(forged, secret), { name: "TypeError", message: /secrets show/ });
  }
});
