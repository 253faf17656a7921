"""Runs a node until a signal, in this process or in several."""

import asyncio
import contextlib
import multiprocessing
import os
import resource
import signal
import socket
import tempfile
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager
from multiprocessing.process import BaseProcess
from typing import Any

import structlog
import uvloop

from app import logs
from app.bootstrap import Site
from app.main import Role, running_node
from app.store.embedded import EmbeddedError, EmbeddedPostgres

log = structlog.get_logger()

_SECONDS_BETWEEN_CHECKS = 2
_WANTED_OPEN_FILES = 65_536


def run(main: Coroutine[Any, Any, None]) -> None:
    """Runs `main`, which is cancelled only by a second signal; see `stop_signal`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        ceiling = _WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_OPEN_FILES)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, ceiling), hard))
    with contextlib.suppress(asyncio.CancelledError):
        uvloop.run(main)


def stop_signal() -> asyncio.Event:
    """Set by SIGTERM or Ctrl-C. Only a second Ctrl-C cuts short the calls under way."""
    stop, loop, main = asyncio.Event(), asyncio.get_running_loop(), asyncio.current_task()
    assert main is not None

    def interrupt() -> None:
        if stop.is_set():
            main.cancel()
        stop.set()

    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGHUP, stop.set)
    loop.add_signal_handler(signal.SIGINT, interrupt)
    return stop


async def keep_running(embedded: EmbeddedPostgres) -> None:
    said = None
    while True:
        await asyncio.sleep(_SECONDS_BETWEEN_CHECKS)
        try:
            await asyncio.to_thread(embedded.ensure_running)
            said = None
        except EmbeddedError as error:
            if said != (said := str(error)):
                log.error("The embedded Postgres does not start.", reason=said)


def _worker_main(site: Site, listener: socket.socket, role: Role) -> None:
    async def serve() -> None:
        stop, loop, parent = stop_signal(), asyncio.get_running_loop(), multiprocessing.parent_process()
        assert parent is not None

        def orphaned() -> None:
            loop.remove_reader(parent.sentinel)
            stop.set()

        loop.add_reader(parent.sentinel, orphaned)
        async with running_node(site, listener, role):
            await stop.wait()

    logs.configure(site.settings.log_level, site.settings.log_format)
    # Ctrl-C goes to the parent alone, which passes it on once.
    os.setpgid(0, 0)
    run(serve())


@asynccontextmanager
async def running_workers(site: Site, listener: socket.socket, role: Role, count: int) -> AsyncIterator[None]:
    """Processes that share one listening socket. One that dies is replaced."""

    def start() -> BaseProcess:
        process = multiprocessing.get_context("spawn").Process(
            target=_worker_main, args=(site, listener, role)
        )
        process.start()
        return process

    async def replace_the_dead() -> None:
        while True:
            await asyncio.sleep(_SECONDS_BETWEEN_CHECKS)
            for place, worker in enumerate(workers):
                if not worker.is_alive():
                    log.warning("A worker process died, and is replaced.", exit_code=worker.exitcode)
                    workers[place] = start()

    with tempfile.TemporaryDirectory(prefix="pollrelay-metrics-") as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
        workers = [start() for _ in range(count)]
        watching = asyncio.create_task(replace_the_dead())
        try:
            yield
        finally:
            watching.cancel()
            listener.close()
            for worker in workers:
                worker.terminate()
            try:
                for worker in workers:
                    await asyncio.to_thread(worker.join)
            finally:
                for worker in workers:
                    worker.kill()
