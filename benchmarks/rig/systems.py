"""The relay and its peers, each brought up ready to run the workload."""

import contextlib
import importlib.util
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
from benchmarks.rig.processes import free_port, line_with, running, scratch_folder, until_listening
from benchmarks.rig.provider import Job, Provider, running_provider
from benchmarks.rig.relay import running_relay
from benchmarks.rig.report import require


class System(NamedTuple):
    provider: Provider
    start: Callable[[Sequence[Job]], Awaitable[None]]
    cpu_meter: Callable[[], CpuMeter]


@contextlib.asynccontextmanager
async def pollrelay() -> AsyncIterator[System]:
    async with running_relay() as relay:
        yield System(relay.provider, partial(flat_out, relay.post), relay.cpu_meter)


@contextlib.asynccontextmanager
async def _peer(
    folder: Path, module: str, variables: dict[str, str], workers: Sequence[int], database: Sequence[int]
) -> AsyncIterator[System]:
    async def start(process: Process, jobs: Sequence[Job]) -> None:
        assert process.stdin is not None
        process.stdin.write(f"{jobs[0].number} {jobs[-1].number + 1}\n".encode())

    async with running_provider() as provider:
        command = (sys.executable, "-m", f"benchmarks.peers.{module}", provider.url)
        async with running(folder, *command, variables=variables) as process:
            await line_with(process, "ready")
            meter = partial(CpuMeter, [process.pid, *workers], database)
            yield System(provider, partial(start, process), meter)


def _require_package(name: str) -> None:
    require(importlib.util.find_spec(name), f"{name} is not installed. `make bench` installs the peers.")


@contextlib.asynccontextmanager
async def unstored() -> AsyncIterator[System]:
    with scratch_folder() as folder:
        async with _peer(folder, "unstored", {}, [], []) as system:
            yield system


@contextlib.asynccontextmanager
async def celery() -> AsyncIterator[System]:
    """Both at their defaults: a worker process for each core, and a Redis that does not wait for the disk."""
    _require_package("celery")
    require(shutil.which("redis-server"), "Celery needs redis-server on the PATH. Install Redis.")
    port = free_port()
    variables = {"BROKER_URL": f"redis://127.0.0.1:{port}"}
    command = (sys.executable, "-m", "celery", "--quiet", "--app", "benchmarks.peers.on_celery", "worker")
    with scratch_folder() as folder:
        async with running(folder, "redis-server", "--bind", "127.0.0.1", "--port", str(port)) as redis:
            await until_listening(port)
            async with (
                running(folder, *command, variables=variables) as worker,
                _peer(folder, "on_celery", variables, [worker.pid], [redis.pid]) as system,
            ):
                yield system


@contextlib.asynccontextmanager
async def dbos() -> AsyncIterator[System]:
    """On the same Postgres build and settings as the relay."""
    _require_package("dbos")
    with scratch_folder() as folder, EmbeddedPostgres(folder / "postgres") as postgres:
        assert postgres.pid is not None
        async with _peer(folder, "on_dbos", {"DATABASE_URL": postgres.url}, [], [postgres.pid]) as system:
            yield system
