"""A database that refuses, hangs or loses an answer."""

import asyncio

import pytest
from sqlalchemy import text

from app.store.postgres import connections
from app.store.postgres.conninfo import connection_parameters
from app.store.postgres.database import Database, DatabaseUnavailable
from tests.node.helpers import quick_task, readiness_becomes, slow_submit, sql
from tests.support.waiting import eventually


async def test_an_outage_is_a_503_and_two_log_lines_and_work_goes_on_after_it(proxy, start_relay, sim, said):
    relay = await start_relay(database_url=proxy.url)
    task = await relay.create(quick_task(sim, "job", {"polls": 3}))
    await relay.until(task, lambda task: task["status"] == "polling", skip=False)

    proxy.refuse()
    assert (await readiness_becomes(relay, 503))["code"] == "database_unavailable"
    assert (await relay.client.get("/healthz")).status_code == 200
    for _ in range(20):
        response = await relay.client.get(f"/v1/tasks/{task['id']}")
        assert (response.status_code, response.headers["retry-after"]) == (503, "2")
    proxy.recover()

    await readiness_becomes(relay, 200)
    assert (await relay.ended(task))["status"] == "completed"
    await eventually(lambda: said("database is back"))
    assert (len(said("is unavailable")), len(said("database is back")), len(sim.jobs)) == (1, 1, 1)


async def test_a_submit_answered_in_an_outage_longer_than_its_lease_carries_on(
    proxy, start_relay, sim, database_url
):
    nodes = [await start_relay(database_url=proxy.url) for _ in range(2)]
    task = await nodes[0].create(quick_task(sim, "job", slow_submit(0.5), timeout=30))
    await eventually(lambda: sim.calls)

    proxy.refuse()
    await eventually(lambda: sim.calls[0].status == 200)
    await eventually(lambda: not any(each.node.store.database.available for each in nodes))
    refused = proxy.connections
    await eventually(lambda: proxy.connections > refused + 4)  # Both have found that it is no mere blip.
    sql(database_url, "UPDATE public.clock_offset SET ahead = interval '1 hour'")
    proxy.recover()

    await readiness_becomes(nodes[0], 200)
    await nodes[0].until(task, lambda task: task["status"] != "processing", skip=False)
    ended = await nodes[0].ended(task)
    assert (ended["status"], ended["providerJobId"]) == ("completed", sim.jobs[0].id)
    assert len(sim.calls_of("submit")) == 1


async def test_a_database_that_hangs_gives_503s_and_no_request_waits_for_ever(proxy, start_relay, sim, said):
    relay = await start_relay(database_url=f"{proxy.url} connect_timeout=2")
    task = await relay.create(quick_task(sim, "before", {"polls": 3}))
    await relay.until(task, lambda task: task["status"] == "polling", skip=False)
    during = quick_task(sim, "during", idempotencyKey="during")

    proxy.hang()
    answers = await asyncio.gather(
        relay.client.post("/v1/tasks", json=during),
        relay.post(task, "redeliver"),
        relay.client.get("/readyz"),
        *(relay.client.get("/v1/tasks") for _ in range(30)),
    )
    assert {response.status_code for response in answers} == {503}
    assert len(said("is unavailable")) == 1
    proxy.recover()

    await readiness_becomes(relay, 200)
    again = (await relay.client.post("/v1/tasks", json=during)).json()["task"]
    assert [(await relay.ended(each))["status"] for each in (task, again)] == ["completed"] * 2
    assert len(sim.jobs) == 2


async def test_a_slow_statement_on_a_live_server_is_cut_only_at_the_longest_wait(database_url, monkeypatch):
    monkeypatch.setattr(connections, "_SECONDS_BEFORE_ASKING", 1)
    monkeypatch.setattr(connections, "LONGEST_WAIT_SECONDS", 3)
    database = Database(connection_parameters(database_url))

    slow, endless = await asyncio.gather(
        database.write(text("SELECT 7 FROM pg_sleep(1.2)")),
        database.write(text("SELECT pg_sleep(3600)")),
        return_exceptions=True,
    )

    assert slow == [(7,)]
    assert isinstance(endless, DatabaseUnavailable)
    assert await database.answers()
    await database.close()


async def test_a_connection_that_the_server_closed_while_idle_is_no_outage(proxy, start_relay, said):
    api = await start_relay(role="api", database_url=proxy.url)
    assert (await api.client.get("/readyz")).status_code == 200

    proxy.refuse()
    proxy.recover()

    assert (await api.client.get("/readyz")).status_code == 200
    assert said("is unavailable") == []


async def test_a_database_that_reads_but_cannot_write_is_reported_once(database_url, said):
    database = Database(connection_parameters(database_url))
    full_disk = text("DO $$ BEGIN RAISE disk_full; END $$")

    for _ in range(10):
        with pytest.raises(DatabaseUnavailable):
            await database.write(full_disk)
        assert await database.answers()

    assert (len(said("is unavailable")), said("database is back")) == (1, [])
    await database.close()


async def test_a_crowd_of_slow_requests_is_no_outage_and_holds_up_no_task(
    start_relay, proxy, sim, said, monkeypatch
):
    monkeypatch.setattr("app.store.postgres.database._SECONDS_FOR_A_FREE_CONNECTION", 1)
    relay = await start_relay(database_url=proxy.url)
    await relay.sql("SELECT pg_advisory_lock(1)")
    await relay.create(quick_task(sim, "job", {"polls": 10_000}))
    slow = text("SELECT pg_advisory_xact_lock_shared(1)")
    crowd = asyncio.gather(*(relay.node.store.database.read(slow) for _ in range(20)), return_exceptions=True)

    await eventually(lambda: said("is busy"))
    assert (await relay.client.get("/readyz")).status_code == 200
    assert (len(said("is busy")), said("is unavailable")) == (1, [])
    proxy.lose_answer("lease")
    await eventually(lambda: proxy.lost)
    polls = sim.jobs[0].polls
    await eventually(lambda: sim.jobs[0].polls > polls)

    await relay.sql("SELECT pg_advisory_unlock(1)")
    assert sum(isinstance(each, DatabaseUnavailable) for each in await crowd) == 12


@pytest.mark.parametrize("write", ["insert", "lease", "outcomes"])
async def test_a_commit_whose_answer_is_lost_gives_one_task_one_job_and_no_unknown_outcome(
    proxy, start_relay, sim, write
):
    relay = await start_relay(database_url=proxy.url)
    proxy.lose_answer(write)

    task = await relay.run(quick_task(sim, "job"))

    assert proxy.lost == {write: 1}
    assert (task["status"], len(sim.calls_of("submit"))) == ("completed", 1)
    assert await relay.sql("SELECT count(*) FROM pollrelay.tasks") == [(1,)]
