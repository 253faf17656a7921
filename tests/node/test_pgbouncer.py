"""Behind a real PgBouncer in transaction mode, where no session state lasts."""

import asyncio
import os
import shutil
import socket
import subprocess

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from app.store.embedded.runner import USER_NAMESPACE
from tests.node.helpers import quick_task, sql
from tests.support.waiting import eventually

pytestmark = pytest.mark.system

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
_CONFIG = """
[databases]
relay = host={host} port={port} dbname={dbname}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {listen_port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users.txt
pool_mode = transaction
default_pool_size = 3
; Each transaction gets another server connection, wiped clean.
server_round_robin = 1
server_reset_query_always = 1
"""


def answers(url):
    try:
        return sql(url, "SELECT 1")
    except psycopg.OperationalError:
        return False


@pytest.fixture
async def pooled_url(databases, tmp_path):
    """Of an empty database, so that migrations go through the pooler too."""
    if PGBOUNCER is None:
        pytest.skip("PgBouncer is not installed")
    server = conninfo_to_dict(direct := databases.create("template0"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "pgbouncer.ini").write_text(_CONFIG.format(**server, listen_port=port))
    (tmp_path / "users.txt").write_text('"{user}" "{password}"\n'.format(**server))
    url, log = (
        "postgres://{user}:{password}@127.0.0.1:{0}/relay".format(port, **server),
        tmp_path / "pooler.log",
    )
    # It refuses to run as root.
    command = [*(USER_NAMESPACE if os.geteuid() == 0 else ()), PGBOUNCER, "pgbouncer.ini"]
    with log.open("w") as output, subprocess.Popen(command, cwd=tmp_path, stderr=output) as pooler:
        try:
            await eventually(lambda: answers(url), describe=log.read_text)
            yield url
        finally:
            pooler.kill()
    databases.drop(direct)


async def test_nodes_migrate_and_run_limit_and_cancel_tasks_through_the_pooler(
    pooled_url, start_process, sim, receiver
):
    api, *workers = await asyncio.gather(
        *(start_process("--role", role, database_url=pooled_url) for role in ("api", "worker", "all"))
    )
    limited = {"flowControl": {"key": "few", "maxInFlight": 10}, "onCompleteUrl": receiver.url}
    tasks = await asyncio.gather(*(api.create(quick_task(sim, f"job-{n}", **limited)) for n in range(40)))
    assert {(await api.delivered(task, skip=False))["status"] for task in tasks} == {"completed"}
    assert (len(sim.calls_of("submit")), sim.most_open_jobs) == (40, 10)

    queued = await api.create(quick_task(sim, "queued", {"queued": True}))
    await api.until(queued, lambda task: task["status"] == "polling", skip=False)
    assert (await api.post(queued, "cancel")).status_code == 200
    await api.until(queued, lambda task: task["providerCancel"]["status"] == "accepted", skip=False)
    for node in (api, *workers):
        assert (await node.client.get("/readyz")).status_code == 200
        assert await node.stop() == 0
        assert '"level":"error"' not in node.log
        assert "unavailable" not in node.log
