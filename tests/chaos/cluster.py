"""Three relay processes on one Postgres, and every way in which a run harms them."""

import asyncio
import contextlib
import itertools
import os
import signal
from pathlib import Path

import psutil
import psycopg

from app.store.embedded import EmbeddedPostgres
from tests.chaos.forwarder import Forwarder
from tests.support.database_proxy import DatabaseProxy
from tests.support.relay import RelayProcess, environment
from tests.support.waiting import eventually

NODES = 3
LEASE_SECONDS = 2
_FAILED_STARTS = 6


class Cluster:
    def __init__(self, folder):
        self._folder = folder
        self._numbers = itertools.count()
        self._postgres = EmbeddedPostgres(folder / "postgres", {"fsync": "on"})
        self._nodes = [None] * NODES
        self._serving = set()

    async def __aenter__(self):
        async with contextlib.AsyncExitStack() as stack:
            await asyncio.to_thread(self._postgres.start)
            stack.push_async_callback(asyncio.to_thread, self._postgres.stop)
            self.proxy = await stack.enter_async_context(DatabaseProxy(self._postgres.url))
            self._callbacks = await stack.enter_async_context(Forwarder(self._first_node_url))
            stack.push_async_callback(self._kill_all)
            async with asyncio.TaskGroup() as starting:
                for place in range(NODES):
                    starting.create_task(self._start(place))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    def urls(self):
        """A dead node's port is left out at once, as another program may be given it."""
        return [self._nodes[place].url for place in sorted(self._serving)]

    def logs(self):
        files = [*self._folder.glob("node-*.log"), self._folder / "postgres" / "postgres.log"]
        return {file.name: file.read_text(errors="replace") for file in files}

    def secrets(self):
        return [psycopg.conninfo.conninfo_to_dict(self._postgres.url)["password"]]

    def died_unasked(self):
        return [node.log_file.name for node in self._nodes if node.process.returncode is not None]

    async def sql(self, statement):
        """Past the proxy."""
        async with await psycopg.AsyncConnection.connect(self._postgres.url, autocommit=True) as connection:
            return await (await connection.execute(statement)).fetchall()

    async def kill(self, place):
        self._serving.discard(place)
        await self._nodes[place].kill()
        # As a supervisor would: a start fails if it is the one to lose a commit's answer.
        for _ in range(_FAILED_STARTS):
            with contextlib.suppress(AssertionError):
                return await self._start(place)
        return await self._start(place)

    async def pause(self, place, seconds):
        self._nodes[place].process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(seconds)
        self._nodes[place].process.send_signal(signal.SIGCONT)

    async def restart_postgres(self, seconds_away, crash):
        server = psutil.Process(self._postgres.pid)
        if crash:
            server.suspend()  # So that it starts no process that would be missed.
            for process in [*server.children(), server]:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
        else:
            os.kill(server.pid, signal.SIGINT)
        await eventually(lambda: self._postgres.pid is None)
        await asyncio.sleep(seconds_away)
        await asyncio.to_thread(self._postgres.ensure_running)

    def _first_node_url(self):
        """All callbacks reach this node, so most of them must wake a poll that another node makes."""
        return self._nodes[0].url if 0 in self._serving else None

    async def _start(self, place):
        variables = environment(
            self.proxy.url,
            self._folder / "data",
            lease_seconds=LEASE_SECONDS,
            log_level="debug",
            callback_url=self._callbacks.url,
        )
        # So that a changed copy of the tree tests its own code, and not the installed one.
        variables["PYTHONPATH"] = str(Path(__file__).parents[2])
        self._nodes[place] = await RelayProcess.start(
            variables, self._folder / f"node-{next(self._numbers)}.log"
        )
        self._serving.add(place)

    async def _kill_all(self):
        await asyncio.gather(*(node.kill() for node in self._nodes if node))
