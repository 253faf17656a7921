"""A task's whole way: posted, submitted, polled, fetched and delivered."""

import json

from standardwebhooks import Webhook

from tests.support.relay import WEBHOOK_SECRET
from tests.support.requests import PROVIDER_KEY, fal_task, generic_task


async def test_a_fal_task_ends_in_a_webhook_that_standardwebhooks_verifies(relay, sim, receiver):
    created = await relay.create(fal_task(sim, onCompleteUrl=receiver.url, metadata={"order": 7}))
    task = await relay.delivered(created)

    [delivery] = receiver.deliveries
    event = Webhook(WEBHOOK_SECRET).verify(delivery.body, delivery.headers)
    assert (event["event"], event["task"]["id"]) == ("task.completed", created["id"])
    assert event["task"]["metadata"] == {"order": 7}
    assert json.loads(event["task"]["result"]["body"])["images"][0]["url"].startswith(sim.url)
    assert [call.kind for call in sim.calls] == ["submit", "poll", "poll", "result"]
    assert (task["pollCount"], task["progress"], task["providerJobId"]) == (2, 100, sim.jobs[0].id)
    assert PROVIDER_KEY not in json.dumps(task) + delivery.body.decode()


async def test_the_timeline_has_each_change_once_however_many_polls_there_are(relay, sim, receiver):
    task = await relay.delivered(
        await relay.create(generic_task(sim, {"polls": 8}, onCompleteUrl=receiver.url))
    )

    types = [event["type"] for event in await relay.events(task)]
    assert [type for type in types if type != "provider.status"] == [
        "task.created",
        "task.processing",
        "task.polling",
        "task.completed",
        "webhook.delivered",
    ]
    assert task["pollCount"] == 8
    assert types.count("provider.status") <= 3
    assert await relay.sql("SELECT * FROM pollrelay.work") == []


async def test_a_task_survives_kill_9_in_mid_poll_with_one_submit(start_process, sim, receiver):
    first = await start_process(lease_seconds=1)
    script = {"tag": "job", "faults": {"poll": ["stall"]}}
    task = await first.create(generic_task(sim, script, {"interval": 1}, onCompleteUrl=receiver.url))
    await first.until(task, lambda _: sim.calls_of("poll"))
    await first.kill()

    second = await start_process(lease_seconds=1)

    assert (await second.delivered(task))["status"] == "completed"
    assert len(sim.calls_of("submit")) == 1
    assert receiver.deliveries[0].verified
