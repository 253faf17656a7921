"""Takes callbacks and signals. The secret in the URL is their only credential."""

import asyncio

from app.domain.errors import NotFound
from app.domain.safety.signatures import TaskSecret
from app.domain.statuses import Status
from app.domain.tasks.signals import Signal
from app.domain.tasks.task import Task
from app.store.store import Store
from app.store.tasks.read import Detail

# A step ends the task a moment after its signal is stored. The answer waits this long to show that.
_SECONDS_BETWEEN_LOOKS = (0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.4, 0.4, 0.8)


def _unknown() -> NotFound:
    return NotFound(
        "unknown_secret", "No task has this callback id or signal token, or its task was deleted."
    )


class Callbacks:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def poll_now(self, secret: str) -> dict[str, str] | None:
        """Returns the task's id and status. None if this is not the callback id of a task that polls."""
        if (task_id := self._store.signer.task_of(TaskSecret.HINT, secret)) is None:
            return None
        if (status := await self._store.callbacks.wake(task_id)) is None:
            raise _unknown()
        return {"id": task_id, "status": status}

    async def task_waiting_for(self, kind: TaskSecret, secret: str) -> Task:
        task_id = self._store.signer.task_of(kind, secret)
        task = await self._store.tasks.get(task_id, Detail.SUMMARY) if task_id else None
        if task is None or not task.plan.waits_for_signal:
            raise _unknown()
        return task

    async def add_signal(self, task: Task, signal: Signal, kind: TaskSecret) -> None:
        await self._store.signals.add(task.team_id, task.id, signal, kind is TaskSecret.CALLBACK)

    async def after_signal(self, task: Task) -> Task:
        """The task with its result, once the signal has ended it or it is clear that this takes longer."""
        for seconds in () if task.plan.save_files else _SECONDS_BETWEEN_LOOKS:
            status, _ = (await self._store.tasks.states([task.id])).get(task.id, (None, None))
            if status not in (Status.WAITING, Status.POLLING):
                break
            await asyncio.sleep(seconds)
        return await self.current(task)

    async def current(self, task: Task) -> Task:
        if (current := await self._store.tasks.get(task.id, Detail.ANSWERS)) is None:
            raise _unknown()
        return current
