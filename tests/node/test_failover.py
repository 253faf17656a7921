"""A primary and a synchronous streaming replica, both named in the URL."""

import asyncio
import contextlib
import itertools

import psutil
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from app.store.embedded import EmbeddedPostgres, Runner
from app.store.postgres.conninfo import connection_parameters
from app.store.postgres.schema import migrate
from tests.node.helpers import quick_task, readiness_becomes, sql
from tests.support.database_proxy import DatabaseProxy
from tests.support.waiting import eventually

_SETTINGS = {"shared_buffers": "16MB", "fsync": "off"}


@pytest.fixture
def servers(tmp_path):
    with EmbeddedPostgres(tmp_path / "primary", _SETTINGS) as primary:
        migrate(connection_parameters(primary.url))
        runner = Runner.for_folder(tmp_path / "replica" / "cluster")
        runner.run("pg_basebackup", "-d", primary.url, "-D", runner.folder / "data", "-R", "-c", "fast", "-N")
        with EmbeddedPostgres(tmp_path / "replica", _SETTINGS) as replica:
            sql(primary.url, "ALTER SYSTEM SET synchronous_standby_names = '*'")
            sql(primary.url, "SELECT pg_reload_conf()")
            yield primary, replica


def kill(postgres):
    server = psutil.Process(postgres.pid)
    server.suspend()
    for process in [*server.children(), server]:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


async def test_a_failover_under_load_loses_no_accepted_task_and_repeats_no_submit(
    servers, start_relay, sim, receiver
):
    primary, replica = servers
    await eventually(lambda: sql(primary.url, "SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"))
    # The replica comes first, so that the relay has to find the server that takes writes.
    hosts = ",".join(conninfo_to_dict(server.url)["host"] for server in (replica, primary))
    nodes = [await start_relay(database_url=make_conninfo(primary.url, host=hosts)) for _ in range(2)]
    accepted, refused, enough = [], [], asyncio.Event()

    async def load(node, name):
        for number in itertools.count():
            request = quick_task(sim, f"{name}-{number}", onCompleteUrl=receiver.url)
            response = await node.client.post("/v1/tasks", json=request)
            assert response.status_code in (201, 503)
            (accepted if response.status_code == 201 else refused).append(response.json())
            if enough.is_set():
                return
            await asyncio.sleep(0.02)

    async with asyncio.TaskGroup() as loading:
        for name, node in enumerate(nodes):
            loading.create_task(load(node, name))
        await eventually(lambda: receiver.deliveries)
        kill(primary)
        await eventually(lambda: refused)
        await asyncio.to_thread(sql, replica.url, "SELECT pg_promote()")
        before = len(accepted)
        await eventually(lambda: len(accepted) > before + 10)
        enough.set()

    ended = [await nodes[0].delivered(answer["task"], skip=False) for answer in accepted]
    assert {task["status"] for task in ended} == {"completed"}
    assert len({job.tag for job in sim.jobs}) == len(sim.calls_of("submit"))


async def test_a_host_that_hangs_is_left_for_the_next_and_not_tried_first_again(
    database_url, start_relay, sim
):
    async with DatabaseProxy(database_url) as first, DatabaseProxy(database_url) as second:
        places = {"host": "127.0.0.1,127.0.0.1", "port": f"{first.port},{second.port}"}
        relay = await start_relay(database_url=make_conninfo(first.url, **places, connect_timeout=2))
        task = await relay.create(quick_task(sim, "job", {"polls": 2}))
        await relay.until(task, lambda task: task["status"] == "polling", skip=False)

        first.hang()

        await eventually(lambda: sim.jobs[0].ended)
        await readiness_becomes(relay, 200)
        assert (await relay.ended(task, skip=False))["status"] == "completed"
        tried = first.connections
        await (await relay.node.store.database.connector.connect()).close()
        assert first.connections == tried
