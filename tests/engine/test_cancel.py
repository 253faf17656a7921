"""A cancel is final at once, and the provider is then asked to stop."""

import json

import pytest

from tests.support.raw_server import hang_up, held, response
from tests.support.requests import generic_task

STARTED = {"job_id": "j1"}


async def polling(relay, request):
    return await relay.until(
        await relay.create(request), lambda task: task["status"] == "polling", skip=False
    )


async def settled(relay, task):
    return await relay.until(task, lambda task: (task["providerCancel"] or {}).get("status") != "pending")


async def test_cancel_stops_the_job_and_sends_one_webhook(relay, sim, receiver):
    task = await polling(relay, generic_task(sim, {"polls": 1000}, onCompleteUrl=receiver.url))

    first, again = await relay.post(task, "cancel"), await relay.post(task, "cancel")

    assert (first.status_code, first.json()["task"]["status"], again.status_code) == (200, "cancelled", 200)
    assert (await settled(relay, task))["providerCancel"]["status"] == "accepted"
    await relay.delivered(task)
    assert [delivery.event["event"] for delivery in receiver.deliveries] == ["task.cancelled"]
    assert (sim.jobs[0].cancelled, len(sim.calls_of("cancel"))) == (True, 1)
    assert await relay.sql("SELECT * FROM pollrelay.work") == []


async def test_a_task_that_was_never_submitted_is_cancelled_without_a_call(relay, sim):
    task = await relay.create(generic_task(sim, delayUntil="2200-01-01"))

    task = (await relay.post(task, "cancel")).json()["task"]

    assert (task["status"], task["providerCancel"], task["waitingFor"]) == ("cancelled", None, None)
    assert (sim.calls, await relay.sql("SELECT * FROM pollrelay.work")) == ([], [])


async def test_a_finished_task_cannot_be_cancelled(relay, sim):
    answer = await relay.post(await relay.run(generic_task(sim)), "cancel")

    assert (answer.status_code, answer.json()["code"]) == (409, "task_not_cancellable")


async def test_without_a_cancel_call_the_task_says_unsupported(relay, sim):
    task = await polling(relay, generic_task(sim, {"polls": 1000}, {"cancel": None}))

    assert (await relay.post(task, "cancel")).json()["task"]["providerCancel"]["status"] == "unsupported"


@pytest.mark.parametrize(
    ("faults", "status", "calls"),
    [
        ([{"status": 409, "body": "Running"}], "refused", 1),
        ([503, 429], "accepted", 3),
        ([500] * 9, "refused", 5),
    ],
)
async def test_the_providers_answer_to_the_cancel_is_shown(relay, sim, faults, status, calls):
    task = await polling(relay, generic_task(sim, {"polls": 1000, "faults": {"cancel": faults}}))

    await relay.post(task, "cancel")

    task = await settled(relay, task)
    assert (task["status"], task["providerCancel"]["status"]) == ("cancelled", status)
    assert len(sim.calls_of("cancel")) == calls


async def test_a_refusal_in_the_body_of_a_200_is_a_refusal(relay, serve):
    provider = await serve(STARTED | {"code": 0}, {"code": 7, "error_message": "Already running"})
    task = await polling(relay, generic_task(provider, None, {"interval": 60, "failWhen": {"path": "code"}}))

    await relay.post(task, "cancel")

    assert (await settled(relay, task))["providerCancel"] == {
        "status": "refused",
        "message": "Already running",
    }


async def test_a_job_that_the_cancel_finds_done_can_be_collected(relay, serve):
    provider = await serve(STARTED, {"status": "done", "output": 1})
    task = await polling(relay, generic_task(provider, None, {"interval": 60}))

    await relay.post(task, "cancel")

    assert (await settled(relay, task))["providerCancel"]["status"] == "refused"
    await relay.post(task, "resume")
    assert (await relay.ended(task))["status"] == "completed"


async def test_a_slow_poll_that_says_done_cannot_undo_a_cancel(relay, serve, receiver):
    slow_poll, release = held(response(200, b'{"status": "done", "output": 1}'))
    provider = await serve(STARTED, slow_poll, {})
    task = await relay.create(generic_task(provider, onCompleteUrl=receiver.url))
    await relay.until(task, lambda _: len(provider.requests) == 2)

    await relay.post(task, "cancel")
    release.set()
    await settled(relay, task)
    await relay.idle()

    task = await relay.get(task)
    assert (task["status"], task["result"]) == ("cancelled", None)
    assert provider.requests[2].target == "/v1/jobs/j1/cancel"
    assert [delivery.event["event"] for delivery in receiver.deliveries] == ["task.cancelled"]


async def test_a_slow_submits_job_id_is_kept_and_its_job_is_stopped(relay, serve):
    slow_submit, release = held(response(200, json.dumps(STARTED).encode()))
    provider = await serve(slow_submit, {})
    task = await relay.create(generic_task(provider))
    await provider.received(1)

    assert (await relay.post(task, "cancel")).json()["task"]["providerCancel"]["status"] == "pending"
    release.set()

    task = await relay.until(task, lambda task: task["providerCancel"]["status"] != "pending", skip=False)
    assert (task["status"], task["providerJobId"]) == ("cancelled", "j1")
    assert task["providerCancel"]["status"] == "accepted"
    assert [request.target for request in provider.requests] == ["/v1/generate", "/v1/jobs/j1/cancel"]


@pytest.mark.parametrize("answer", [response(503), response(429), response(400)], ids=["503", "429", "400"])
async def test_a_slow_submit_that_made_no_job_is_not_retried_after_a_cancel(relay, serve, answer):
    slow_submit, release = held(answer)
    provider = await serve(slow_submit)
    task = await relay.create(generic_task(provider))
    await provider.received(1)

    await relay.post(task, "cancel")
    release.set()

    await relay.until(task, lambda task: task["providerCancel"] is None, skip=False)
    assert (len(provider.requests), await relay.sql("SELECT * FROM pollrelay.work")) == (1, [])


@pytest.mark.parametrize("answer", [response(504), hang_up], ids=["504", "hang-up"])
async def test_a_cancelled_submit_with_an_unknown_outcome_frees_its_slot_at_once(relay, serve, answer):
    slow_submit, release = held(answer)
    provider = await serve(slow_submit, STARTED)
    request = generic_task(provider, flowControl={"maxInFlight": 1})
    first, second = await relay.create(request), await relay.create(request)
    await provider.received(1)

    await relay.post(first, "cancel")
    release.set()

    await relay.until(second, lambda task: task["status"] == "polling", skip=False)
    assert (await relay.get(first))["providerCancel"]["status"] == "refused"
    assert answer is hang_up or (await relay.get(first))["startResult"]["statusCode"] == 504
    assert (await relay.post(first, "retry")).json()["code"] == "job_may_be_live"


async def test_a_job_id_that_comes_after_the_cancel_gave_up_is_still_stopped(relay, serve):
    slow_submit, release = held(response(200, json.dumps(STARTED).encode()))
    provider = await serve(slow_submit, {})
    task = await relay.create(generic_task(provider))
    await provider.received(1)
    await relay.post(task, "cancel")
    assert (await settled(relay, task))["providerCancel"]["status"] == "refused"

    release.set()

    await relay.until(task, lambda task: task["providerCancel"]["status"] == "accepted")
    assert provider.requests[1].target == "/v1/jobs/j1/cancel"


@pytest.mark.parametrize("is_polled", [True, False])
async def test_a_result_that_the_submit_brings_after_a_cancel_is_kept(relay, serve, is_polled):
    done = json.dumps(STARTED | {"status": "done", "output": "paid for"})
    slow_submit, release = held(response(200, done.encode()))
    provider = await serve(slow_submit, {})
    polled = generic_task(provider, None, {"checkSubmit": True})
    task = await relay.create(polled if is_polled else {"targetUrl": provider.url})
    await provider.received(1)

    await relay.post(task, "cancel")
    release.set()

    task = await relay.until(task, lambda task: task["result"], skip=False)
    assert (task["status"], task["result"]["body"]) == ("cancelled", '"paid for"' if is_polled else done)


async def test_resume_keeps_the_result_and_the_files_until_it_has_newer_ones(relay, serve):
    picture = b"\x89PNG\r\n\x1a\n" + bytes(64)
    saved, busy = await serve(response(200, picture)), await serve(response(503, b"", {"Retry-After": 100}))
    done = {"status": "done", "output": [f"{saved.url}/a.png", f"{busy.url}/b.png"]}
    provider = await serve(STARTED, done, *[response(404)] * 5, {"status": "done", "output": "newer"})
    task = await relay.create(generic_task(provider, saveFiles=True))
    before = await relay.until(task, lambda task: task["files"])
    await relay.post(task, "cancel")

    await relay.post(task, "resume")

    after = await relay.ended(task)
    assert after["errorCode"] == "job_not_found"
    assert (after["result"], after["files"]) == (before["result"], before["files"])
    assert (await relay.client.get(after["files"][0]["url"])).content == picture
    await relay.post(task, "resume")
    assert (await relay.ended(task))["result"]["body"] == '"newer"'


async def test_a_submit_that_is_never_answered_leaves_nothing_to_cancel_and_retry_needs_force(relay, serve):
    slow_submit, release = held(hang_up)
    provider = await serve(slow_submit)
    task = await relay.create(generic_task(provider))
    await provider.received(1)

    await relay.post(task, "cancel")
    release.set()

    assert (await settled(relay, task))["providerCancel"]["status"] == "refused"
    assert (await relay.post(task, "retry")).json()["code"] == "job_may_be_live"
