"""Nodes that only answer requests, and nodes that only run tasks."""

import asyncio

from app.store.queue.clock import Alarm, Clock
from app.store.queue.wakeups import Wakeups
from tests.node.helpers import quick_task
from tests.support.waiting import eventually


async def test_an_api_node_accepts_tasks_that_only_a_worker_runs(start_relay, sim, receiver):
    api = await start_relay(role="api")
    task = await api.create(quick_task(sim, "job", onCompleteUrl=receiver.url))
    assert (await api.client.get(f"/v1/tasks/{task['id']}?wait=1")).json()["task"]["status"] == "pending"
    assert (await api.client.get("/readyz")).status_code == 200

    await start_relay(role="worker")

    assert (await api.delivered(task))["status"] == "completed"
    assert len(sim.jobs) == 1


async def test_a_worker_serves_only_health_and_metrics(start_relay):
    worker = await start_relay(role="worker")

    for path in ("/healthz", "/readyz", "/metrics"):
        assert (await worker.client.get(path)).status_code == 200
    for path in ("/v1/tasks", "/dashboard", "/openapi.json"):
        assert (await worker.client.get(path)).status_code == 404


async def test_an_api_node_wakes_the_dispatchers_of_other_nodes(start_relay, sim):
    api, alarm = await start_relay(role="api"), Alarm(Clock())
    listening = asyncio.create_task(Wakeups(api.node.store.database, alarm).listen())
    await eventually(
        lambda: api.sql(
            "SELECT 1 FROM pg_stat_activity "
            "WHERE query ^@ 'LISTEN' AND state = 'idle' AND datname = current_database()"
        )
    )

    await api.create(quick_task(sim, "job"))

    ringing = asyncio.create_task(alarm.wait())
    await eventually(ringing.done)
    assert not listening.done()
    listening.cancel()
    await asyncio.wait([listening])
