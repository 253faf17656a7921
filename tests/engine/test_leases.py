"""What happens to work whose node dies, pauses or is slow."""

import json
import signal

import pytest

from app import metrics
from app.domain.queue.admission import Load, admit
from tests.support.raw_server import held, response, stall
from tests.support.requests import generic_task
from tests.support.waiting import eventually

STARTED = response(200, b'{"job_id": "j1"}')
DONE = {"status": "done", "output": 1}


async def test_a_submit_from_a_dead_node_is_unknown_only_after_its_timeout_and_the_lease(
    start_process, start_relay, serve
):
    provider, doomed = await serve(stall), await start_process()
    task = await doomed.create(generic_task(provider, timeout=600))
    await provider.received(1)
    await doomed.kill()
    relay = await start_relay()

    await relay.advance(500)
    await relay.run({"targetUrl": (await serve({})).url}, skip=False)
    assert (await relay.get(task))["status"] == "processing"
    await relay.advance(120)

    assert (await relay.ended(task))["errorCode"] == "submit_outcome_unknown"
    assert len(provider.requests) == 1


async def test_an_answer_that_comes_after_the_task_was_given_up_is_kept_for_resume(relay, serve):
    slow_submit, release = held(STARTED)
    provider = await serve(slow_submit, DONE)
    task = await relay.create(generic_task(provider))
    await provider.received(1)
    await relay.advance(200)
    assert (await relay.ended(task))["errorCode"] == "submit_outcome_unknown"

    release.set()

    late = await relay.until(task, lambda task: task["providerJobId"])
    assert (late["status"], late["providerJobId"]) == ("failed", "j1")
    await relay.post(task, "resume")
    assert (await relay.ended(task))["status"] == "completed"


async def test_a_late_answer_spares_the_submit_that_was_to_be_sent_again(relay, serve):
    slow_submit, release = held(STARTED)
    provider = await serve(slow_submit, DONE)
    task = await relay.create(generic_task(provider, retryUnknown=True))
    await provider.received(1)
    await relay.sql(
        "INSERT INTO pollrelay.flows (id, submits_held_until)"
        " SELECT flow_id, pollrelay.clock() + interval '1000 s' FROM pollrelay.work"
    )
    await relay.advance(200)
    await relay.until(task, lambda task: task["status"] == "pending", skip=False)

    release.set()

    await relay.until(task, lambda task: task["providerJobId"], skip=False)
    assert (await relay.ended(task))["status"] == "completed"
    assert [request.method for request in provider.requests] == ["POST", "GET"]


async def lose_leases(front, times):
    """As a node does that dies each time it has taken the step."""
    queue = front.node.store.queue
    for _ in range(times):
        found = await queue.find_due_work()
        assert await queue.lease(admit(found.due_flows, Load(), found.now), 15)
        await front.advance(16)


def takeovers(step):
    return metrics.REGISTRY.get_sample_value("pollrelay_takeovers_total", {"step": step})


@pytest.mark.parametrize(("losses", "error_code"), [(4, None), (5, "internal_error")])
async def test_takeovers_are_shown_and_the_fifth_in_a_row_ends_the_task(
    start_relay, serve, losses, error_code
):
    front, provider, counted = await start_relay(role="api"), await serve(DONE), takeovers("poll")
    task = await front.create(generic_task(provider, startResult={"body": {"job_id": "j1"}}))
    await lose_leases(front, losses)

    relay = await start_relay()

    assert (await relay.ended(task))["errorCode"] == error_code
    shown = [event["data"] for event in await relay.events(task) if event["type"] == "step.taken_over"]
    assert shown == [{"step": "poll", "inARow": number + 1} for number in range(losses)]
    assert takeovers("poll") == counted + 1
    if error_code:
        assert provider.requests == []
        await relay.post(task, "resume")
        assert (await relay.ended(task))["status"] == "completed"


async def test_a_cancel_call_and_a_webhook_that_keep_losing_their_leases_leave_the_ending_alone(
    start_relay, serve, receiver
):
    front, provider = await start_relay(role="api"), await serve({})
    request = generic_task(provider, startResult={"body": {"job_id": "j1"}}, onCompleteUrl=receiver.url)
    task = await front.create(request)
    await front.post(task, "cancel")
    await lose_leases(front, 5)

    relay = await start_relay()

    await relay.delivered(task)
    task = await relay.until(task, lambda task: task["providerCancel"]["status"] == "refused")
    assert (task["status"], task["webhook"]["status"]) == ("cancelled", "failed")
    await relay.post(task, "redeliver")
    assert (await relay.delivered(task))["webhook"]["status"] == "delivered"


async def test_a_node_paused_past_the_deadline_cannot_overwrite_its_successor(
    start_process, start_relay, serve, receiver
):
    stale_poll, release = held(response(200, b'{"status": "error"}'))
    provider, paused = await serve(STARTED, stale_poll, DONE), await start_process()
    task = await paused.create(generic_task(provider, None, {"interval": 1}, onCompleteUrl=receiver.url))
    await provider.received(2)
    paused.process.send_signal(signal.SIGSTOP)
    relay = await start_relay()

    await relay.advance(700)
    assert (await relay.delivered(task))["status"] == "completed"
    release.set()
    paused.process.send_signal(signal.SIGCONT)
    assert await paused.stop() == 0

    endings = [e["type"] for e in await relay.events(task) if e["type"] in ("task.completed", "task.failed")]
    assert ((await relay.get(task))["status"], endings, len(receiver.deliveries)) == (
        "completed",
        ["task.completed"],
        1,
    )


async def test_a_slow_call_keeps_its_lease(start_relay, serve):
    relay = await start_relay(lease_seconds=2)
    slow_poll, release = held(response(200, json.dumps(DONE).encode()))
    provider = await serve(STARTED, slow_poll)
    task = await relay.create(generic_task(provider))
    await relay.until(task, lambda _: len(provider.requests) == 2)
    [(first_end,)] = await relay.sql("SELECT due_at FROM pollrelay.work")

    await eventually(lambda: relay.sql("SELECT WHERE pollrelay.clock() > %s + interval '0.5 s'", first_end))
    release.set()

    assert ((await relay.ended(task))["status"], len(provider.requests)) == ("completed", 2)


async def test_a_task_keeps_the_config_that_it_was_created_with(start_relay, sim, tmp_path):
    config = generic_task(sim)["pollConfig"]
    template = tmp_path / "own.json"
    template.write_text(json.dumps({"pollConfig": config}))
    front = await start_relay(role="api", providers_dir=tmp_path)
    task = await front.create(generic_task(sim, provider="own", pollConfig=None))

    template.write_text(json.dumps({"pollConfig": config | {"doneValues": ["never"]}}))
    worker = await start_relay(providers_dir=tmp_path)

    assert (await worker.ended(task))["status"] == "completed"
