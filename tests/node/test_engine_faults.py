"""A fault of the relay's own harms at most the task that met it."""

import asyncio

from app.engine import runner
from app.store.postgres.database import DatabaseUnavailable
from tests.node.helpers import quick_task, slow_submit
from tests.support.waiting import eventually


def failing_once(function, failures):
    async def replacement(*arguments):
        if not failures:
            failures.append(arguments)
            raise RuntimeError
        return await function(*arguments)

    return replacement


async def test_one_outcome_that_cannot_be_stored_does_not_sink_its_batch(start_relay, sim, monkeypatch, said):
    api = await start_relay(role="api")
    await api.sql("ALTER TABLE pollrelay.tasks ADD CHECK (model <> 'bad' OR status <> 'polling')")
    tasks = [
        await api.create(quick_task(sim, model, slow_submit(0.2), body={"model": model}))
        for model in ["a", "b", "c", "bad", "d", "e", "f"]
    ]
    relay = await start_relay()
    outcomes = relay.node.store.outcomes
    commit, batches = outcomes.commit, []

    async def after_all_are_answered(batch):
        await eventually(lambda: sum(call.status == 200 for call in sim.calls) >= len(tasks))
        batches.append({outcome.claim.task_id for outcome in batch})
        return await commit(batch)

    monkeypatch.setattr(outcomes, "commit", after_all_are_answered)
    ended = [await relay.ended(task) for task in tasks]

    bad = ended.pop(3)
    assert any(bad["id"] in batch and len(batch) > 1 for batch in batches)
    assert {task["status"] for task in ended} == {"completed"}
    assert (bad["errorCode"], bad["providerJobId"]) == ("internal_error", sim.jobs_of("bad")[0].id)
    assert [line["task_id"] for line in said("internal error")] == [bad["id"]]


async def test_an_outcome_that_cannot_even_fail_leaves_its_job_id_in_the_log(relay, sim, said):
    await relay.sql("ALTER TABLE pollrelay.tasks ADD CHECK (provider_job_id IS NULL)")

    task = await relay.create(quick_task(sim, "job"))

    [line] = await eventually(lambda: said("cannot be stored"))
    assert (line["task_id"], line["provider_job_id"]) == (task["id"], sim.jobs[0].id)
    await relay.advance(3600)
    assert (await relay.ended(task))["errorCode"] == "submit_outcome_unknown"
    assert len(sim.calls_of("submit")) == 1


async def test_a_step_that_ends_with_no_outcome_gives_up_its_lease(start_relay, sim, monkeypatch, said):
    relay = await start_relay(lease_seconds=1)
    task = await relay.create(quick_task(sim, "job"))
    await relay.until(task, lambda task: task["status"] == "polling", skip=False)
    monkeypatch.setattr(runner, "run", failing_once(runner.run, []))

    assert (await relay.ended(task))["status"] == "completed"
    assert [line["task_id"] for line in said("no outcome")] == [task["id"]]


async def test_leases_are_renewed_again_after_renewing_has_failed(start_relay, sim, monkeypatch, said):
    relay = await start_relay(lease_seconds=1)
    queue, renew, renewals = relay.node.store.queue, relay.node.store.queue.renew, []

    async def counted(*arguments):
        renewals.append(arguments)
        return await renew(*arguments)

    monkeypatch.setattr(queue, "renew", failing_once(counted, []))
    await relay.create(quick_task(sim, "job", {"faults": {"submit": ["stall"]}}))

    await eventually(lambda: renewals)
    assert len(said("starts again")) == 1


async def test_a_node_that_cannot_commit_buys_no_more_jobs(relay, sim, monkeypatch):
    outcomes, commit, tries = relay.node.store.outcomes, relay.node.store.outcomes.commit, asyncio.Queue()

    async def refused(batch):
        if is_back:
            return await commit(batch)
        tries.put_nowait(batch)
        raise DatabaseUnavailable

    is_back = False
    monkeypatch.setattr(outcomes, "commit", refused)
    first = await relay.create(quick_task(sim, "first"))
    await tries.get()
    await tries.get()
    second = await relay.create(quick_task(sim, "second"))
    await tries.get()
    await tries.get()
    assert [job.tag for job in sim.jobs] == ["first"]

    is_back = True
    assert [(await relay.ended(task))["status"] for task in (first, second)] == ["completed"] * 2


async def test_a_late_answer_that_is_slow_to_store_holds_up_no_other_task(relay, sim, monkeypatch):
    controls, may_go_on, waiting = relay.node.store.controls, asyncio.Event(), []
    record = controls.record_late_submit

    async def slowly(outcome):
        waiting.append(outcome)
        await may_go_on.wait()
        await record(outcome)

    monkeypatch.setattr(controls, "record_late_submit", slowly)
    late = await relay.create(quick_task(sim, "late", slow_submit(1)))
    await eventually(lambda: sim.calls)
    await relay.post(late, "cancel")
    await eventually(lambda: waiting)

    assert (await relay.run(quick_task(sim, "other"), skip=False))["status"] == "completed"

    may_go_on.set()
    await relay.until(late, lambda task: task["providerJobId"] == sim.jobs_of("late")[0].id, skip=False)
