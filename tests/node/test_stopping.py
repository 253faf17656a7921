"""SIGTERM lets submits finish."""

import asyncio
import itertools
import signal

import pytest

from app.domain.queue.admission import Load, admit
from app.engine import engine, held_leases
from tests.node.helpers import quick_task, slow_submit
from tests.support.waiting import eventually


async def test_a_rolling_restart_under_load_causes_no_unknown_outcome(
    start_relay, start_process, sim, receiver
):
    api, tasks = await start_relay(role="api"), []
    old = await asyncio.gather(start_process(), start_process())

    async def load():
        for number in itertools.count():
            request = quick_task(sim, f"job-{number}", slow_submit(1.5), onCompleteUrl=receiver.url)
            tasks.append(await asyncio.shield(api.create(request)))
            await asyncio.sleep(0.1)

    loading = asyncio.create_task(load())
    for node in old:
        await eventually(lambda node=node: "A job was started." in node.log)
        assert any(call.status is None for call in sim.calls_of("submit"))
        exit_code, _ = await asyncio.gather(node.stop(), start_process())
        assert exit_code == 0
    loading.cancel()

    assert {(await api.delivered(task, skip=False))["status"] for task in tasks} == {"completed"}
    assert len({job.tag for job in sim.jobs}) == len(sim.calls_of("submit")) >= len(tasks)


@pytest.fixture
async def impatient(proxy, start_relay, monkeypatch):
    monkeypatch.setattr(engine, "_SECONDS_FOR_REPEATABLE_CALLS", 0.05)
    monkeypatch.setattr(held_leases, "_SECONDS_TO_HAND_BACK", 0.5)
    return await start_relay(database_url=proxy.url, lease_seconds=3600)


def stop_engine(relay):
    return asyncio.create_task(relay.node.engine.drain())


async def test_a_node_stays_for_a_submits_answer_until_the_database_is_back(proxy, impatient, sim, said):
    task = await impatient.create(quick_task(sim, "job", slow_submit(1)))
    await eventually(lambda: sim.calls)
    proxy.refuse()

    stopping = stop_engine(impatient)
    [line] = await eventually(lambda: said("Not stopping yet"))
    assert line == {"task_id": task["id"], "provider_job_id": sim.jobs[0].id}
    assert not stopping.done()
    proxy.recover()

    await stopping
    assert (await impatient.get(task))["status"] == "polling"


async def test_submits_that_were_leased_but_not_begun_are_sent_before_a_node_stops(
    impatient, sim, monkeypatch
):
    monkeypatch.setattr(held_leases, "_STARTS_PER_TURN", 1)
    monkeypatch.setattr(held_leases, "_SECONDS_TO_HAND_BACK", 0)
    await stop_engine(impatient)
    tasks = [await impatient.create(quick_task(sim, f"job-{number}", {})) for number in range(30)]
    queue, held = impatient.node.store.queue, impatient.node.engine._leases
    found = await queue.find_due_work()
    claims = await queue.lease(admit(found.due_flows, Load(), found.now), 3600)

    held.start(claims, leased_at=found.now + 3600)
    await held.drain(patience=0)

    assert len(sim.calls_of("submit")) == len(tasks)
    assert {(await impatient.get(task))["status"] for task in tasks} == {"polling"}


async def test_a_poll_under_way_is_handed_to_another_node_without_waiting_for_its_lease(
    impatient, start_relay, sim
):
    task = await impatient.create(quick_task(sim, "job", {"faults": {"poll": ["stall"]}}))
    await impatient.until(task, lambda _: sim.calls_of("poll"))

    await stop_engine(impatient)

    assert (await (await start_relay()).ended(task))["status"] == "completed"


async def test_a_node_that_holds_only_polls_stops_although_the_database_is_away(proxy, impatient, sim):
    task = await impatient.create(quick_task(sim, "job", {"faults": {"poll": ["stall"]}}))
    await impatient.until(task, lambda _: sim.calls_of("poll"))
    proxy.refuse()

    stopping = stop_engine(impatient)

    await eventually(stopping.done)
    assert stopping.exception() is None


@pytest.mark.parametrize("workers", ["1", "2"])
async def test_a_second_ctrl_c_does_not_wait_for_a_submit(start_process, sim, workers):
    node = await start_process("--workers", workers)
    await node.create(quick_task(sim, "job", {"faults": {"submit": ["stall"]}}, timeout=600))
    await eventually(lambda: sim.calls)
    node.process.send_signal(signal.SIGINT)
    await eventually(lambda: "Stopping" in node.log)

    await node.stop(signal.SIGINT)

    assert "Traceback" not in node.log


async def test_a_node_started_under_nohup_outlives_its_terminal(start_process, sim):
    usual = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        node = await start_process()
    finally:
        signal.signal(signal.SIGHUP, usual)

    node.process.send_signal(signal.SIGHUP)

    assert (await node.run({"targetUrl": f"{sim.url}/v1/echo"}))["status"] == "completed"
    assert "Stopping" not in node.log
