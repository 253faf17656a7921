"""Tells waiting requests that their task has changed, with one query for all of them."""

import asyncio
import contextlib
from typing import NamedTuple

from app.domain.tasks.task import Task
from app.store.postgres.database import DatabaseUnavailable
from app.store.tasks.read import Tasks

SECONDS_BETWEEN_LOOKS = 0.2


class _Wait(NamedTuple):
    task_id: str
    status: str
    progress: int | None
    minds_progress: bool


class Watcher:
    """It reads the database, so it works whichever node runs the task."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._waits: dict[asyncio.Future[None], _Wait] = {}
        self._looking: asyncio.Task[None] | None = None
        self.is_closed = False

    @property
    def waiting(self) -> int:
        return len(self._waits)

    async def change(self, task: Task, timeout: float | None = None, *, progress: bool = False) -> None:
        """Returns when the task differs from this copy or is gone, at the timeout, or when the node stops."""
        if self.is_closed:
            return
        changed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waits[changed] = _Wait(task.id, task.status, task.progress, progress)
        if self._looking is None or self._looking.done():
            self._looking = asyncio.create_task(self._look())
        try:
            await asyncio.wait([changed], timeout=timeout)
        finally:
            del self._waits[changed]

    async def _look(self) -> None:
        while self._waits:
            await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
            waits = dict(self._waits)
            with contextlib.suppress(DatabaseUnavailable):
                states = await self._tasks.states({wait.task_id for wait in waits.values()})
                for changed, wait in waits.items():
                    status, progress = states.get(wait.task_id, (None, None))
                    is_new = status != wait.status or (wait.minds_progress and progress != wait.progress)
                    if is_new and not changed.done():
                        changed.set_result(None)

    def close(self) -> None:
        self.is_closed = True
        if self._looking:
            self._looking.cancel()
        for changed in self._waits:
            if not changed.done():
                changed.set_result(None)
