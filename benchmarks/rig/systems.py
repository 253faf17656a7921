"""The relay and its peers, each brought up ready to run the workload."""

import contextlib
import shutil
import sys
from asyncio.subprocess import Process
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from app.store.embedded import EmbeddedPostgres
from benchmarks.rig.load import flat_out
from benchmarks.rig.meters import CpuMeter
from benchmarks.rig.processes import (
    free_port,
    line_with,
    require_package,
    running,
    scratch_folder,
    until_listening,
)
from benchmarks.rig.provider import Job, Provider
from benchmarks.rig.relay import relay_for
from benchmarks.rig.report import require


class System(NamedTuple):
    start: Callable[[Sequence[Job]], Awaitable[None]]
    cpu_meter: Callable[[], CpuMeter]


@contextlib.asynccontextmanager
async def pollrelay(provider: Provider) -> AsyncIterator[System]:
    async with relay_for(provider) as relay:
        yield System(partial(flat_out, relay.post), relay.cpu_meter)


@contextlib.asynccontextmanager
async def _peer(
    provider: Provider,
    folder: Path,
    module: str,
    variables: dict[str, str],
    workers: Sequence[int],
    database: Sequence[int],
) -> AsyncIterator[System]:
    async def start(process: Process, jobs: Sequence[Job]) -> None:
        assert process.stdin is not None
        process.stdin.write(f"{jobs[0].number} {jobs[-1].number + 1}\n".encode())

    command = (sys.executable, "-m", f"benchmarks.peers.{module}", provider.url)
    async with running(folder, *command, variables=variables | provider.client_variables) as process:
        await line_with(process, "ready")
        yield System(partial(start, process), partial(CpuMeter, [process.pid, *workers], database))


@contextlib.asynccontextmanager
async def unstored(provider: Provider) -> AsyncIterator[System]:
    with scratch_folder() as folder:
        async with _peer(provider, folder, "unstored", {}, [], []) as system:
            yield system


@contextlib.asynccontextmanager
async def celery(provider: Provider) -> AsyncIterator[System]:
    """Both at their defaults: a worker process for each core, and a Redis that does not wait for the disk."""
    require_package("celery")
    require(shutil.which("redis-server"), "Celery needs redis-server on the PATH. Install Redis.")
    port = free_port()
    variables = {"BROKER_URL": f"redis://127.0.0.1:{port}", **provider.client_variables}
    command = (sys.executable, "-m", "celery", "--quiet", "--app", "benchmarks.peers.on_celery", "worker")
    with scratch_folder() as folder:
        async with running(folder, "redis-server", "--bind", "127.0.0.1", "--port", str(port)) as redis:
            await until_listening(port)
            async with (
                running(folder, *command, variables=variables) as worker,
                _peer(provider, folder, "on_celery", variables, [worker.pid], [redis.pid]) as system,
            ):
                yield system


@contextlib.asynccontextmanager
async def dbos(provider: Provider) -> AsyncIterator[System]:
    """On the same Postgres build and settings as the relay."""
    require_package("dbos")
    with scratch_folder() as folder, EmbeddedPostgres(folder / "postgres") as postgres:
        assert postgres.pid is not None
        async with _peer(
            provider, folder, "on_dbos", {"DATABASE_URL": postgres.url}, [], [postgres.pid]
        ) as system:
            yield system
