"""What counts as delivered, and when a webhook is sent again."""

import asyncio
import itertools
from datetime import datetime

from app.domain.queue.admission import CAPACITY
from app.domain.queue.work import Pool
from app.engine.steps import deliver as deliver_step
from app.simulator import Receiver
from tests.support.raw_server import RawServer, hang_up, partly, refusing_port, reset, response, stall
from tests.support.requests import generic_task

MINUTE, HOUR = 60, 3600
SCHEDULE = [2, 5, 15, MINUTE, 5 * MINUTE, 30 * MINUTE, 2 * HOUR, 5 * HOUR, 10 * HOUR, 24 * HOUR]


async def attempts(relay, task):
    return [event for event in await relay.events(task) if event["type"].startswith("webhook.")]


async def test_a_failing_receiver_gets_the_whole_schedule_and_no_more(relay, deliver, receiver):
    receiver.faults = [400, 401, 404, 405, 429, 500, 502, 503, 504, 304, 500]

    task = await deliver()

    events = await attempts(relay, task)
    assert [event["type"] for event in events] == ["webhook.error"] * 10 + ["webhook.failed"]
    assert [event["data"]["attempt"] for event in events] == list(range(1, 12))
    waits = [event["data"]["retryInSeconds"] for event in events[:-1]]
    times = [datetime.fromisoformat(event["at"]).timestamp() for event in events]
    for stated, wait, (before, after) in zip(SCHEDULE, waits, itertools.pairwise(times), strict=True):
        assert stated <= wait <= stated * 1.1 + 0.05
        assert after - before > wait / 2
    assert waits != SCHEDULE
    assert (task["status"], task["webhook"]["status"], task["webhook"]["attempts"]) == (
        "completed",
        "failed",
        11,
    )
    assert "HTTP 500" in task["webhook"]["lastError"]
    assert await relay.sql("SELECT * FROM pollrelay.work") == []


async def test_a_sane_retry_after_lengthens_the_wait(relay, deliver, receiver):
    dated = {"Retry-After": "Tue, 01 Jan 2030 00:10:00 GMT", "Date": "Tue, 01 Jan 2030 00:00:00 GMT"}
    asked = [{"Retry-After": "90"}, dated, *({"Retry-After": text} for text in ("1", "soon", "99999999"))]
    receiver.faults = [{"status": 429, "headers": headers} for headers in asked]

    events = await attempts(relay, await deliver())

    for event, least in zip(events[:-1], [90, 600, 15, 60, 300], strict=True):
        assert least <= event["data"]["retryInSeconds"] <= least * 1.1 + 0.05


async def test_a_410_stops_the_retries(deliver, receiver):
    receiver.faults = [500, 410]

    webhook = (await deliver())["webhook"]

    assert (webhook["status"], webhook["attempts"], len(receiver.deliveries)) == ("failed", 2, 2)
    assert "HTTP 410" in webhook["lastError"]


async def test_any_2xx_counts_whatever_becomes_of_its_body(deliver, monkeypatch):
    monkeypatch.setattr(deliver_step, "TIMEOUT", 1)

    async def endless(peer):
        await peer.send(b"HTTP/1.1 200 OK\r\nContent-Type: video/mp4\r\n\r\n")
        while True:
            await peer.send(bytes(65536))

    promise = response(200, b"a", {"Content-Length": 10**12})
    corrupt = response(200, b"\x1f\x8b" + b"junk" * 200, {"Content-Encoding": "gzip"})
    interim = b"HTTP/1.1 100 Continue\r\n\r\n" + response(202)
    for answer in (
        response(204),
        interim,
        corrupt,
        endless,
        partly(promise, hang_up),
        partly(promise, stall),
    ):
        async with RawServer(answer) as server:
            webhook = (await deliver(onCompleteUrl=server.url))["webhook"]
        assert (webhook["status"], len(server.requests)) == ("delivered", 1)


async def test_silence_a_trickle_or_a_broken_answer_is_a_failed_attempt(relay, deliver, monkeypatch):
    assert deliver_step.TIMEOUT == 15
    monkeypatch.setattr(deliver_step, "TIMEOUT", 0.5)

    async def trickle(peer):
        await peer.send(b"HTTP/1.1 200 OK\r\nX-Slow: ")
        while True:
            await peer.send(b"a")
            await asyncio.sleep(0.05)

    async with RawServer(stall, trickle, reset, b"SSH-2.0-OpenSSH\r\n\r\n", response()) as server:
        task = await deliver(onCompleteUrl=server.url)

    events = await attempts(relay, task)
    assert [event["type"] for event in events[:4]] == ["webhook.error"] * 4
    assert all("within 0.5 s" in event["message"] for event in events[:2])
    assert task["webhook"]["status"] == "delivered"


async def test_an_unreachable_receiver_is_named_without_its_urls_secret(deliver):
    with refusing_port() as port:
        webhook = (await deliver(onCompleteUrl=f"http://127.0.0.1:{port}/secret-path"))["webhook"]

    assert (webhook["status"], webhook["attempts"]) == ("failed", 11)
    assert webhook["lastError"].startswith("Could not connect to 127.0.0.1")
    assert "secret-path" not in webhook["lastError"]


async def test_the_address_guard_holds_when_the_webhook_is_sent(start_relay, plain_task):
    lenient = await start_relay(role="api")
    await start_relay(role="worker", allow_networks="127.0.0.1/32")
    async with Receiver(host="127.0.0.2") as private:
        task = await lenient.create(plain_task(onCompleteUrl=private.url))
        task = await lenient.until(task, lambda t: t["webhook"] and t["webhook"]["lastError"], skip=False)

    assert "POLLRELAY_ALLOW_NETWORKS" in task["webhook"]["lastError"]
    assert private.deliveries == []


async def test_a_webhook_cut_off_by_kill_9_is_sent_again_with_its_id(
    start_process, start_relay, plain_task, receiver
):
    first, receiver.faults = await start_process(lease_seconds=1), ["stall"]
    task = await first.create(plain_task())
    await receiver.wait_for()
    await first.kill()

    task = await (await start_relay()).delivered(task)

    assert task["webhook"]["status"] == "delivered"
    assert [delivery.status for delivery in receiver.deliveries] == ["stall", 200]
    assert len({delivery.headers["webhook-id"] for delivery in receiver.deliveries}) == 1


async def test_a_slow_receiver_starves_neither_other_receivers_nor_polls(
    relay, plain_task, sim, receiver, monkeypatch
):
    monkeypatch.setattr(deliver_step, "TIMEOUT", 600)
    # The real bounds, scaled down to need fewer tasks.
    capacity = CAPACITY[Pool.DELIVER]._make(bound // 16 for bound in CAPACITY[Pool.DELIVER])
    monkeypatch.setitem(CAPACITY, Pool.DELIVER, capacity)
    async with RawServer(stall) as slow:
        backlog = [await relay.create(plain_task(onCompleteUrl=slow.url)) for _ in range(capacity.pool + 1)]
        await relay.ended(backlog[-1], skip=False)
        await slow.received(capacity.flow)

        request = generic_task(sim, {"polls": 1}, {"interval": 1}, onCompleteUrl=receiver.url)
        task = await relay.delivered(await relay.create(request), skip=False)

        assert (task["status"], task["webhook"]["status"]) == ("completed", "delivered")
        assert len(slow.requests) == capacity.flow
