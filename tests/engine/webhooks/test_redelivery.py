"""Sending a webhook again, and dropping one."""

from tests.support.requests import generic_task

MUCH_LATER = {"status": 503, "headers": {"Retry-After": "3600"}}


def ids(receiver):
    return [delivery.headers["webhook-id"] for delivery in receiver.deliveries]


def was_tried(task):
    return task["webhook"] and task["webhook"]["attempts"]


async def test_redeliver_sends_a_failed_or_a_delivered_webhook_with_the_same_id(relay, deliver, receiver):
    receiver.faults = [410]
    task = await deliver()

    for attempts in (2, 3):
        assert (await relay.post(task, "redeliver")).status_code == 202
        webhook = (await relay.delivered(task))["webhook"]
        assert (webhook["status"], webhook["attempts"]) == ("delivered", attempts)
    assert ids(receiver) == ids(receiver)[:1] * 3
    assert all(delivery.verified for delivery in receiver.deliveries)


async def test_redeliver_cuts_a_wait_short_and_starts_the_schedule_afresh(relay, plain_task, receiver):
    receiver.faults = [MUCH_LATER, 500]
    task = await relay.until(await relay.create(plain_task()), was_tried, skip=False)

    await relay.post(task, "redeliver")
    await relay.until(task, lambda task: task["webhook"]["attempts"] >= 2, skip=False)

    errors = [event for event in await relay.events(task) if event["type"] == "webhook.error"]
    assert errors[1]["data"]["retryInSeconds"] < 3


async def test_redeliver_needs_an_ended_task_of_ones_own_with_a_webhook(relay, deliver, plain_task):
    done = await deliver()
    silent = await relay.run(plain_task(onCompleteUrl=None))
    waiting = await relay.create(plain_task(delayUntil="2100-01-01T00:00:00Z"))

    for task, code in [(silent, "no_webhook"), (waiting, "task_not_final")]:
        answer = await relay.post(task, "redeliver")
        assert (answer.status_code, answer.json()["code"]) == (409, code)
    async with relay.client_with(await relay.new_team("other")) as stranger:
        assert (await stranger.post(f"/v1/tasks/{done['id']}/redeliver")).status_code == 404


async def test_all_that_failed_since_a_time_are_sent_again_and_no_others(relay, deliver, receiver):
    receiver.faults = [410, 410, 410]
    earlier = await deliver()
    await relay.advance(3600)
    failed = [await deliver(), await deliver()]
    await deliver()
    before, body = ids(receiver), {"since": failed[0]["createdAt"]}

    async with relay.client_with(await relay.new_team("other")) as stranger:
        assert (await stranger.post("/v1/webhooks/redeliver", json=body)).json() == {"count": 0}
    answer = await relay.client.post("/v1/webhooks/redeliver", json=body)

    assert (answer.status_code, answer.json()) == (202, {"count": 2})
    for task in failed:
        assert (await relay.delivered(task))["webhook"]["status"] == "delivered"
    assert sorted(ids(receiver)[4:]) == sorted(before[1:3])
    assert (await relay.get(earlier))["webhook"]["status"] == "failed"
    assert (await relay.client.post("/v1/webhooks/redeliver", json=body)).json() == {"count": 0}
    assert (await relay.client.post("/v1/webhooks/redeliver", json={})).status_code == 400


async def test_resume_drops_an_undelivered_webhook_and_the_next_ending_has_a_new_id(relay, sim, receiver):
    receiver.faults = [MUCH_LATER]
    request = generic_task(sim, {"polls": 1}, {"doneValues": ["never"], "maxDuration": 10})
    task = await relay.until(await relay.create(request | {"onCompleteUrl": receiver.url}), was_tried)

    resumed = await relay.post(task, "resume", pollConfig={"doneValues": ["done"]})

    assert resumed.status_code == 200
    assert (await relay.delivered(task))["webhook"] == {
        "status": "delivered",
        "attempts": 1,
        "lastError": None,
    }
    assert [delivery.event["event"] for delivery in receiver.deliveries] == ["task.timeout", "task.completed"]
    assert len(set(ids(receiver))) == 2
    assert await relay.sql("SELECT * FROM pollrelay.work") == []
