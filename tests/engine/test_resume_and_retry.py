"""Collecting a job that was given up on, taking one over, and buying another only on purpose."""

import json

import pytest

from tests.support.raw_server import response
from tests.support.requests import PROVIDER_KEY, generic_task

STARTED = {"job_id": "j1"}
DONE = {"status": "done", "output": 1}


def submits(provider):
    return sum(request.target == "/v1/generate" for request in provider.requests)


async def test_resume_with_a_corrected_config_completes_with_a_new_webhook(relay, serve, receiver):
    provider = await serve(STARTED, {"status": "succeeded", "output": 1})
    request = generic_task(provider, None, {"maxDuration": 8}, onCompleteUrl=receiver.url)
    task = await relay.delivered(await relay.create(request))

    resumed = (await relay.post(task, "resume", pollConfig={"doneValues": ["succeeded"]})).json()["task"]
    task = await relay.until(task, lambda task: len(receiver.deliveries) == 2)

    assert (resumed["error"], resumed["errorCode"]) == (None, None)
    assert (task["status"], task["pollCount"], submits(provider)) == ("completed", 3, 1)
    assert [delivery.event["event"] for delivery in receiver.deliveries] == ["task.timeout", "task.completed"]
    assert len({delivery.headers["webhook-id"] for delivery in receiver.deliveries}) == 2


async def test_a_resumed_task_has_its_whole_max_duration_again(relay, serve):
    task = await relay.run(generic_task(await serve(STARTED, {}), None, {"interval": 60, "maxDuration": 150}))

    await relay.post(task, "resume")

    assert (await relay.ended(task))["pollCount"] == 3 + 4


async def test_an_expired_key_is_replaced_on_resume(relay, serve):
    async def needs_new_key(peer):
        is_new = peer.request.headers["authorization"] == "Bearer new-key"
        await peer.send(response(200, json.dumps(DONE).encode()) if is_new else response(401))

    provider = await serve(STARTED, needs_new_key)
    task = await relay.run(generic_task(provider))
    assert (task["errorCode"], task["providerJobId"]) == ("auth_failed", "j1")

    await relay.post(task, "resume", headers={"authorization": "Bearer new-key"})

    assert ((await relay.ended(task))["status"], submits(provider)) == ("completed", 1)


async def test_resume_mends_a_url_template_that_named_the_wrong_field(relay, serve):
    provider = await serve({"task": {"uid": "t7"}}, DONE)
    task = await relay.run(generic_task(provider))

    still_wrong = await relay.post(task, "resume")
    await relay.post(task, "resume", pollConfig={"urlTemplate": "/tasks/{startResult.body.task.uid}"})

    task = await relay.ended(task)
    assert still_wrong.status_code == 400
    assert (task["status"], task["providerJobId"], provider.requests[1].target) == (
        "completed",
        "t7",
        "/tasks/t7",
    )


async def test_adding_an_origin_on_resume_needs_the_key_again(relay, serve):
    elsewhere = await serve(DONE)
    task = await relay.run(generic_task(await serve(STARTED, response(404))))
    config = {"urlTemplate": elsewhere.url}

    refused = await relay.post(task, "resume", pollConfig=config)
    assert (refused.status_code, elsewhere.requests) == (400, [])

    await relay.post(task, "resume", pollConfig=config, headers={"Authorization": "Bearer fresh-key"})
    assert (await relay.ended(task))["status"] == "completed"
    assert PROVIDER_KEY not in str(elsewhere.requests)


async def test_a_stored_header_cannot_reach_an_added_origin_in_two_steps(relay, serve):
    elsewhere = await serve(response(404))
    headers = {"Authorization": PROVIDER_KEY, "X-Account": PROVIDER_KEY}
    task = await relay.run(generic_task(await serve(STARTED, response(404)), headers=headers))
    config = {"urlTemplate": elsewhere.url, "forwardAuth": False}

    unforwarded = await relay.post(task, "resume", pollConfig=config)
    await relay.post(task, "resume", pollConfig=config, headers={"Authorization": "fresh-key"})
    await relay.ended(task)
    second_step = await relay.post(task, "resume", pollConfig={"forwardHeaders": ["X-Account"]})

    assert (unforwarded.status_code, second_step.status_code) == (400, 400)
    assert elsewhere.requests
    assert PROVIDER_KEY not in str(elsewhere.requests)


async def test_an_unknown_outcome_is_resumed_with_the_job_id_from_the_provider(relay, sim):
    task = await relay.run(generic_task(sim, {"tag": "job", "faults": {"submit": ["hangup"]}}))
    assert (await relay.post(task, "resume")).status_code == 409

    await relay.post(task, "resume", startResult={"body": {"job_id": sim.jobs[0].id}})

    task = await relay.ended(task)
    assert (task["status"], task["providerJobId"], len(sim.calls_of("submit"))) == (
        "completed",
        sim.jobs[0].id,
        1,
    )


async def test_a_job_whose_cancel_was_refused_can_be_collected(relay, sim):
    task = await relay.create(generic_task(sim, {"polls": 1000, "faults": {"cancel": [409]}}))
    await relay.until(task, lambda task: task["status"] == "polling")
    await relay.post(task, "cancel")
    await relay.until(task, lambda task: task["providerCancel"]["status"] == "refused")
    sim.jobs[0].finish()

    await relay.post(task, "resume")

    task = await relay.ended(task)
    assert (task["status"], task["providerCancel"]) == ("completed", None)


@pytest.mark.parametrize(
    "script",
    [{}, {"tag": "job", "faults": {"submit": [400]}}],
    ids=["done", "rejected"],
)
async def test_a_task_with_no_live_job_is_retried_and_not_resumed(relay, sim, script):
    first = await relay.run(generic_task(sim, script, metadata={"order": 1}))

    resumed, retried = await relay.post(first, "resume"), await relay.post(first, "retry")

    assert (resumed.status_code, resumed.json()["code"], retried.status_code) == (
        409,
        "task_not_resumable",
        201,
    )
    second = await relay.ended(retried.json()["task"])
    assert (second["retryOf"], second["metadata"]) == (first["id"], {"order": 1})
    assert [call.body for call in sim.calls_of("submit")] == [first["body"].encode()] * 2


@pytest.mark.parametrize("answers", [[response(504)], [STARTED, {}], [STARTED, response(401)]], ids=repr)
async def test_a_retry_that_could_buy_a_second_job_needs_force(relay, serve, answers):
    task = await relay.run(generic_task(await serve(*answers), None, {"maxDuration": 30}))

    refused, forced = await relay.post(task, "retry"), await relay.post(task, "retry", force=True)

    assert (refused.status_code, refused.json()["code"], forced.status_code) == (409, "job_may_be_live", 201)


async def test_an_unfinished_task_is_neither_retried_nor_resumed(relay, sim):
    task = await relay.create(generic_task(sim, delayUntil="2200-01-01"))

    assert (await relay.post(task, "retry", force=True)).json()["code"] == "task_not_final"
    assert (await relay.post(task, "resume")).json()["code"] == "task_not_resumable"


async def test_a_retry_with_an_idempotency_key_makes_one_task(relay, sim):
    task = await relay.run(generic_task(sim))
    url, headers = f"/v1/tasks/{task['id']}/retry", {"Idempotency-Key": "again"}

    first, second = (
        await relay.client.post(url, headers=headers),
        await relay.client.post(url, headers=headers),
    )

    assert (first.status_code, second.status_code) == (201, 200)
    assert first.json()["task"]["id"] == second.json()["task"]["id"] != task["id"]


async def test_start_result_takes_over_a_job_without_a_submit(relay, serve):
    provider = await serve(DONE)

    created = await relay.create(generic_task(provider, startResult={"body": json.dumps(STARTED)}))

    assert (created["status"], created["providerJobId"]) == ("polling", "j1")
    assert (await relay.ended(created))["status"] == "completed"
    assert [request.target for request in provider.requests] == ["/v1/jobs/j1"]


async def test_resume_says_when_the_submits_answer_is_too_large_to_read_again(relay, serve):
    task = await relay.run(generic_task(await serve({"uid": "t7", "echo": "x" * 1_100_000}, DONE)))
    config = {"urlTemplate": "/tasks/{startResult.body.uid}"}

    refused = await relay.post(task, "resume", pollConfig=config)
    await relay.post(task, "resume", pollConfig=config, startResult={"body": {"uid": "t7"}})

    assert "Give the fields that the poll needs in startResult" in refused.json()["error"]
    assert (await relay.ended(task))["status"] == "completed"


async def test_a_key_that_the_provider_echoed_cannot_reach_an_added_origin_in_a_variable(relay, serve):
    elsewhere = await serve(DONE)
    provider = await serve({"url": f"/jobs/7?key={PROVIDER_KEY}"}, response(404))
    task = await relay.run(generic_task(provider, None, {"urlTemplate": "{startResult.body.url}"}))
    config = {"urlTemplate": elsewhere.url + "/?was={startResult.body.url}"}

    await relay.post(task, "resume", pollConfig=config, headers={"Authorization": "Bearer fresh-key"})

    assert (await relay.ended(task))["status"] == "completed"
    assert PROVIDER_KEY in provider.requests[1].target
    assert PROVIDER_KEY not in elsewhere.requests[0].target


@pytest.mark.parametrize(
    ("config", "copied"),
    [
        ({}, "headers"),
        ({"headers": {"X-Key": PROVIDER_KEY}}, "pollConfig"),
        ({"urlTemplate": f"/job?key={PROVIDER_KEY}"}, "pollConfig"),
    ],
    ids=["header", "poll header", "poll URL"],
)
async def test_a_mask_copied_from_the_task_does_not_replace_its_key(relay, serve, config, copied):
    task = await relay.run(generic_task(await serve(STARTED, response(404)), None, config))

    refused = await relay.post(task, "resume", **{copied: task[copied]})

    assert (refused.status_code, refused.json()["details"][0]["field"]) == (400, copied)
    assert "Leave that field out" in refused.json()["error"]


async def test_a_job_that_the_provider_called_failed_is_resumed_or_retried_without_force(relay, serve):
    provider = await serve({"job_id": "j"}, {"status": "error"}, {"status": "done", "output": 7})
    task = await relay.run(generic_task(provider))
    assert task["errorCode"] == "provider_failed"
    assert (await relay.post(task, "resume")).status_code == 200
    assert (await relay.ended(task))["result"]["body"] == "7"

    failing = await serve({"job_id": "j"}, {"status": "error"})
    assert (await relay.post(await relay.run(generic_task(failing)), "retry")).status_code == 201


async def test_a_submit_that_was_refused_with_a_200_has_no_job_to_resume(relay, serve):
    provider = await serve({"error": "No credit"})
    task = await relay.run(generic_task(provider, config={"failWhen": [{"path": "error"}]}))

    assert (await relay.post(task, "resume")).json()["code"] == "task_not_resumable"


@pytest.mark.parametrize("name", ["X-Key ", " x-key", "X-KEY"])
@pytest.mark.parametrize("value", [None, []])
async def test_a_header_that_is_dropped_under_any_spelling_never_reaches_a_new_origin(
    relay, serve, name, value
):
    provider = await serve({"job_id": "j"}, response(404))
    elsewhere = await serve({"status": "done", "output": 1})
    config = {"headers": {"X-Key": "old-secret-123"}, "forwardAuth": False}
    task = await relay.run(generic_task(provider, None, config, headers={}))

    changed = {"urlTemplate": elsewhere.url, "headers": {name: value}}
    assert (await relay.post(task, "resume", pollConfig=changed)).status_code == 200

    assert (await relay.ended(task))["status"] == "completed"
    assert "old-secret-123" not in str(elsewhere.requests)


async def test_a_key_in_the_polls_body_must_be_sent_again_for_a_new_origin(relay, serve):
    provider, elsewhere = await serve({"job_id": "j"}, response(404)), await serve({})
    config = {"method": "POST", "body": {"key": "old-secret-123"}, "forwardAuth": False}
    task = await relay.run(generic_task(provider, None, config, headers={}))

    moved = await relay.post(task, "resume", pollConfig={"urlTemplate": elsewhere.url})
    copied = await relay.post(task, "resume", pollConfig=task["pollConfig"])

    assert (moved.status_code, "pollConfig.body" in moved.json()["error"]) == (400, True)
    assert (copied.status_code, "***" in copied.json()["error"]) == (400, True)
