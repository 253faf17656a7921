"""Keeps large request bodies within the node's memory budget.

A large body waits in a spool, which is a temporary file, both while the client uploads it and while
the client downloads an answer that contains it. It is in memory only while the relay works on it.
"""

from contextlib import AbstractAsyncContextManager

from app.capacity import Spool
from app.domain.errors import task_not_found
from app.domain.tasks.task import Task
from app.domain.tasks.views import body_as_json
from app.store.store import Store
from app.store.tasks.request_bodies import LARGEST_SMALL_BODY, TaskWithBodySize

__all__ = ["LARGEST_SMALL_BODY", "LargeBodies"]

SECONDS_FOR_MEMORY = 55
# When the spools are full, dozens of bodies are ahead in the queue, so it is better to refuse soon.
SECONDS_FOR_DISK = 5
# While the relay encrypts or masks a body, both the original and the new form are in memory.
_COPIES = 2


class LargeBodies:
    """With `may_refuse`, a method raises OverBudget if its wait is too long. Otherwise it keeps waiting."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.subprocesses = store.subprocesses

    def reserve_memory(
        self, team_id: int, size: int, may_refuse: bool = True
    ) -> AbstractAsyncContextManager[None]:
        return self._store.budget.reserve(team_id, _COPIES * size, SECONDS_FOR_MEMORY if may_refuse else None)

    async def open_spool(self, team_id: int, size: int, may_refuse: bool = True) -> Spool:
        return await self._store.spools.open(team_id, size, SECONDS_FOR_DISK if may_refuse else None)

    async def read(self, task_id: str) -> bytes:
        """Reads a stored task's body. The caller must have reserved the memory."""
        body = await self._store.bodies.read(task_id)
        if body is None:
            raise task_not_found()
        return body

    async def write_json(self, task: Task, body: bytes, spool: Spool) -> None:
        """Fills the spool with the masked JSON value that an answer shows as the task's `body`."""
        await spool.replace(await self.subprocesses.run(task.team_id, body_as_json, task.plan, body))

    async def body_json(self, loaded: TaskWithBodySize, may_refuse: bool = True) -> Spool | None:
        """Returns a spool filled by `write_json`, or None if the task's body is small or binary."""
        task, size = loaded
        if not (size and task.plan.body_is_text):
            return None
        spool = await self.open_spool(task.team_id, size, may_refuse)
        async with self.reserve_memory(task.team_id, size, may_refuse):
            await self.write_json(task, await self.read(task.id), spool)
        return spool
