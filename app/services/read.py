"""Reads and resumes one team's tasks, for the routes and the dashboard."""

import asyncio
import uuid
from collections.abc import Sequence
from dataclasses import replace

from app.domain.errors import Conflict, task_not_found
from app.domain.safety.addresses import AddressGuard
from app.domain.tasks import checks, resuming
from app.domain.tasks.creation import TaskWithJob, draft_resumed
from app.domain.tasks.flows import flow_id
from app.domain.tasks.plan import Job
from app.domain.tasks.requests import ResumeRequest
from app.domain.tasks.task import Task
from app.store.postgres.batching import Batcher
from app.store.store import Store
from app.store.tasks.read import Detail
from app.store.tasks.request_bodies import Loaded

_CONNECTIONS_FOR_FOLLOWERS = 3


def checked_task_id(given: str) -> str:
    try:
        return str(uuid.UUID(given.strip()))
    except ValueError:
        raise task_not_found() from None


def _owned(task: Task | None, team_id: int | None) -> Task:
    if task is None or team_id not in (None, task.team_id):
        raise task_not_found()
    return task


class TaskService:
    def __init__(self, store: Store, guard: AddressGuard) -> None:
        self._store = store
        self._guard = guard
        self._followed = Batcher(self._load_each_once)

    async def get(self, team_id: int | None, task_id: str, detail: Detail = Detail.EVERYTHING) -> Task:
        """Without a team, the caller has checked a token or a signature for this very task."""
        return _owned(await self._store.tasks.get(task_id, detail), team_id)

    async def load(self, team_id: int | None, task_id: str, is_following: bool = False) -> Loaded:
        """With its body if that is small, and if a team asks.

        Streams and waits wake in crowds, which share their reads and leave most of the pool to others.
        """
        key = (task_id, team_id is not None)
        loaded = await (self._followed(key) if is_following else self._load(*key))
        if loaded is None:
            raise task_not_found()
        task = _owned(loaded.task, team_id)
        return Loaded(replace(task), loaded.unread_bytes) if is_following else loaded

    async def _load(self, task_id: str, with_body: bool) -> Loaded | None:
        if with_body:
            return await self._store.bodies.task_with_small_body(task_id)
        task = await self._store.tasks.get(task_id, Detail.ANSWERS)
        return Loaded(task) if task else None

    async def _load_each_once(self, wanted: Sequence[tuple[str, bool]]) -> list[Loaded | None]:
        found: dict[tuple[str, bool], Loaded | None] = {}
        distinct = list(set(wanted))
        for start in range(0, len(distinct), _CONNECTIONS_FOR_FOLLOWERS):
            keys = distinct[start : start + _CONNECTIONS_FOR_FOLLOWERS]
            found |= zip(keys, await asyncio.gather(*(self._load(*key) for key in keys)), strict=True)
        return [found[key] for key in wanted]

    async def resume(self, team_id: int, task_id: str, request: ResumeRequest) -> None:
        stored = await self.to_resume(team_id, task_id)
        await self.save_resumed(stored, draft_resumed(stored, request))

    async def to_resume(self, team_id: int, task_id: str) -> TaskWithJob:
        return TaskWithJob(
            await self.get(team_id, task_id, Detail.ANSWERS), await self._store.tasks.job(task_id)
        )

    async def save_resumed(self, stored: TaskWithJob, resumed: tuple[Task, Job]) -> None:
        """The change was made on a copy, so that no transaction is open while a large answer is read."""
        (before, job_before), (after, job_after) = stored, resumed
        checks.check_addresses(after.plan, self._guard)
        stored_credentials = await self._store.stored_credentials.find(
            after.team_id, checks.referenced_credentials(after.plan)
        )
        checks.check_credentials(after.plan, stored_credentials)

        def revise(task: Task, job: Job | None) -> tuple[Job, int]:
            if (task.status, task.completed_at, job) != (before.status, before.completed_at, job_before):
                reason = resuming.why_not_resumable(task) or "The task changed meanwhile. Look at it again."
                raise Conflict("task_not_resumable", reason)
            for name in Task.__slots__:
                if getattr(after, name) != getattr(before, name):
                    setattr(task, name, getattr(after, name))
            return job_after, flow_id(self._store.signer, task.team_id, task.plan)

        await self._store.controls.resume(after.team_id, after.id, revise)
