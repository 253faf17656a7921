"""What a webhook holds, and how it is signed."""

import base64
import hashlib
import hmac
import json
import time

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.support.raw_server import RawServer, response
from tests.support.relay import WEBHOOK_SECRET
from tests.support.requests import PROVIDER_KEY, generic_task


def asyncqueue_signatures(delivery):
    """Whether each signature holds, by AsyncQueue's recipe."""
    stamp, *signatures = (part.split("=") for part in delivery.headers["x-asyncqueue-signature"].split(","))
    assert stamp == ["t", delivery.headers["webhook-timestamp"]]
    signed = stamp[1].encode() + b"." + delivery.body
    expected = hmac.new(WEBHOOK_SECRET.encode(), signed, hashlib.sha256).hexdigest()
    return [signature == ["v1", expected] for signature in signatures]


async def test_both_signatures_cover_the_bytes_that_were_sent(deliver, receiver):
    await deliver(metadata={"title": "naïve 🎬 \u2028", "big": 2**63 + 1})

    [delivery] = receiver.deliveries
    event = Webhook(WEBHOOK_SECRET).verify(delivery.body, delivery.headers)
    assert event["task"]["metadata"] == {"title": "naïve 🎬 \u2028", "big": 2**63 + 1}
    assert asyncqueue_signatures(delivery) == [True]
    assert delivery.headers["content-type"] == "application/json"
    with pytest.raises(WebhookVerificationError):
        Webhook(WEBHOOK_SECRET).verify(delivery.body + b" ", delivery.headers)


async def test_each_ending_has_its_event_and_none_holds_the_request(relay, sim, receiver):
    def request(script, config=None):
        return generic_task(sim, script, config, onCompleteUrl=receiver.url, body={"prompt": "Private"})

    cancelled = await relay.create(request({"polls": 10**6}))
    await relay.post(cancelled, "cancel")
    tasks = {
        "cancelled": cancelled,
        "completed": await relay.create(request({"polls": 1})),
        "failed": await relay.create(request({"polls": 1, "fail": "No luck"})),
        "timeout": await relay.create(request({"polls": 10**6}, {"maxDuration": 10})),
    }

    for status, task in tasks.items():
        task = await relay.delivered(task)
        [delivery] = [d for d in receiver.deliveries if d.event["task"]["id"] == task["id"]]
        sent = delivery.event["task"]
        assert delivery.event == {"event": f"task.{status}", "task": sent}
        left_out = {"headers", "webhookHeaders", "body"} | ({"lastPoll"} if status == "completed" else set())
        assert task.keys() - sent.keys() == left_out
        assert all(sent[name] == task[name] for name in ("status", "result", "error", "completedAt"))
        assert task["webhook"] == {"status": "delivered", "attempts": 1, "lastError": None}
        assert PROVIDER_KEY not in str(delivery.headers) + delivery.body.decode()
        assert b"Private" not in delivery.body
    assert len({delivery.headers["webhook-id"] for delivery in receiver.deliveries}) == 4


async def test_each_attempt_has_the_same_id_and_a_fresh_timestamp(relay, plain_task, receiver):
    receiver.faults = [{"status": 500, "delay": 1.05}, 500]

    await relay.delivered(await relay.create(plain_task()))

    first, _, last = deliveries = receiver.deliveries
    assert len({delivery.headers["webhook-id"] for delivery in deliveries}) == 1
    assert int(first.headers["webhook-timestamp"]) < int(last.headers["webhook-timestamp"]) <= time.time()
    for delivery in deliveries:
        Webhook(WEBHOOK_SECRET).verify(delivery.body, delivery.headers)
        assert asyncqueue_signatures(delivery) == [True]


async def test_webhook_headers_go_along_but_replace_none_of_the_relays(deliver, receiver, sim):
    given = {"X-Bypass": "bypass-0123456789", "Webhook-Id": "mine", "content-type": "text/plain"}

    task = await deliver(webhookHeaders=given, onCompleteUrl=receiver.url.replace("//", "//me:pass-word@"))

    [delivery] = receiver.deliveries
    assert (delivery.verified, delivery.headers["content-type"]) == (True, "application/json")
    assert delivery.headers["x-bypass"] == "bypass-0123456789"
    assert delivery.headers["authorization"] == "Basic " + base64.b64encode(b"me:pass-word").decode()
    assert "x-bypass" not in sim.calls[0].headers
    for secret in ("bypass-0123456789", "pass-word"):
        assert secret not in json.dumps(task) + delivery.body.decode()


async def test_a_stored_credential_is_read_at_each_attempt_and_kept_to_its_hosts(relay, deliver, receiver):
    async def stored(**fields):
        answer = await relay.client.post("/v1/tokens", json={"name": "hook", "value": "first-value"} | fields)
        return answer.json()["token"]["id"]

    token, receiver.faults = await stored(), [401]
    receiver.on_delivery = lambda _: relay.client.put(f"/v1/tokens/{token}", json={"value": "second-value"})
    await deliver(webhookHeaders={"Authorization": f"Bearer {token}"})
    sent = [delivery.headers["authorization"] for delivery in receiver.deliveries]
    assert sent == ["Bearer first-value", "Bearer second-value"]

    receiver.clear()
    receiver.faults = [401]
    receiver.on_delivery = lambda _: relay.client.put(
        f"/v1/tokens/{token}", json={"value": "third-value", "hosts": ["hooks.example"]}
    )
    task = await deliver(webhookHeaders={"Authorization": token})
    assert (task["status"], task["webhook"]["status"], len(receiver.deliveries)) == ("completed", "failed", 1)
    assert "may not be sent to" in task["webhook"]["lastError"]


async def test_a_receivers_reply_is_kept_short_storable_and_free_of_secrets(relay, deliver):
    own = "hook-secret-0123456789"
    replies = {
        b"bad \x00 \xff\xfe bytes": "bad \ufffd \ufffd\ufffd bytes",
        b'{"error": "lone \\ud800 half \\u0000"}': "lone ",
        b"<html><head><title>Bad gateway</title>" + b"<p>" * 50_000: "Bad gateway",
        f"got {own}, and I hold {WEBHOOK_SECRET}".encode(): "got ***, and I hold ***",
        b"x" * 460 + own.encode() + b"y" * 1000: "x" * 460 + "***",
    }
    async with RawServer(*(response(500, body) for body in replies), response(204)) as server:
        task = await deliver(onCompleteUrl=server.url, webhookHeaders={"X-Secret": own})

    messages = [event["message"] for event in await relay.events(task) if event["type"] == "webhook.error"]
    assert task["webhook"]["status"] == "delivered"
    for message, words in zip(messages, replies.values(), strict=True):
        assert message.startswith(f"The receiver answered HTTP 500: {words}")
        assert len(message) <= 500
