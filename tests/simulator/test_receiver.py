import asyncio
import base64
import hmac
from datetime import UTC, datetime

import aiohttp
import pytest
from standardwebhooks import Webhook

from app.simulator import Receiver

SECRET, OTHER = ("whsec_" + base64.b64encode(byte * 24).decode() for byte in (b"a", b"b"))
BODY = '{"event": "task.completed"}'


def signed(standard=SECRET, asyncqueue=SECRET):
    now = datetime.now(UTC)
    stamp = int(now.timestamp())
    digest = hmac.new(asyncqueue.encode(), f"{stamp}.{BODY}".encode(), "sha256").hexdigest()
    return {
        "webhook-id": "msg_1",
        "webhook-timestamp": str(stamp),
        "webhook-signature": Webhook(standard).sign("msg_1", now, BODY),
        "X-AsyncQueue-Signature": f"t={stamp},v1={digest}",
    }


@pytest.fixture
async def receiver():
    async with Receiver(SECRET) as running:
        yield running


async def test_a_delivery_is_verified_only_when_both_signatures_are_right(receiver, client):
    garbled = [{**signed(), name: "é,="} for name in signed()]
    for headers in (signed(), signed(standard=OTHER), signed(asyncqueue=OTHER), {}, *garbled):
        await client.call("POST", receiver.url + "/hook?a=1", headers=headers, data=BODY)
    await client.call("POST", receiver.url, headers=signed(), data=b"\xff")

    assert [delivery.verified for delivery in receiver.deliveries] == [True] + [False] * 8
    first = receiver.deliveries[0]
    assert (first.path, first.event, first.status) == ("/hook?a=1", {"event": "task.completed"}, 200)
    assert receiver.deliveries[-1].event is None


async def test_faults_are_used_up_in_order_and_a_large_body_is_a_413(receiver, client):
    receiver.faults, receiver.max_bytes = ["hangup", {"status": 500, "times": 2}], 10
    with pytest.raises(aiohttp.ServerDisconnectedError):
        await client.call("POST", receiver.url)
    answers = [await client.call("POST", receiver.url, data=b"x" * size) for size in (11, 10, 10, 10)]
    assert [answer.status for answer in answers] == [413, 500, 500, 200]
    assert [delivery.status for delivery in receiver.deliveries] == ["hangup", 413, 500, 500, 200]


async def test_random_faults_repeat_with_their_seed(client):
    async def run():
        async with Receiver(fault_rate=0.5, seed=3) as receiver:
            receiver.random_faults = [503]
            return [(await client.call("POST", receiver.url)).status for _ in range(12)]

    statuses = await run()
    assert statuses == await run()
    assert set(statuses) == {200, 503}


async def test_wait_for_finds_past_and_future_deliveries_or_times_out(receiver, client):
    seen = []
    receiver.on_delivery = seen.append
    waiting = asyncio.create_task(receiver.wait_for(lambda delivery: delivery.path == "/b"))
    for path in ("/a", "/b"):
        await client.call("POST", receiver.url + path)
    assert [await receiver.wait_for(), await waiting] == seen
    with pytest.raises(TimeoutError, match="2 others arrived"):
        await receiver.wait_for(lambda _: False, timeout=0)


async def test_only_the_latest_deliveries_are_kept(client):
    async with Receiver(max_deliveries=2) as receiver:
        for number in "123":
            await client.call("POST", receiver.url, data=number)
    assert [delivery.event for delivery in receiver.deliveries] == [2, 3]


async def test_the_simulators_own_receiver_lists_what_arrived(sim, client):
    sim.receiver.secret = SECRET
    await client.call("POST", sim.receiver.url, headers=signed(), data=BODY)
    (delivery,) = (await client.json("GET", "/_simulator/webhook"))["deliveries"]
    assert (delivery["verified"], delivery["event"]) == (True, {"event": "task.completed"})
    assert sim.calls == []
