"""What happens to work whose node dies, pauses or is slow."""

import json
import signal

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
