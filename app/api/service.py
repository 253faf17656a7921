"""Reads and resumes one team's tasks, for the routes and the dashboard."""

import asyncio
import uuid
from collections.abc import Sequence
from dataclasses import replace

from app.domain import new_task, resuming
from app.domain.addresses import AddressGuard
from app.domain.errors import task_not_found
from app.domain.plan import Job
from app.domain.task import Task
from app.domain.task_request import ResumeRequest
from app.store.batching import Batcher
from app.store.bodies import Loaded
from app.store.store import Store
from app.store.tasks import Detail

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
        # Tried on a copy first, to learn which tokens it needs before a transaction holds a connection.
        copy, job = await self.get(team_id, task_id, Detail.ANSWERS), await self._store.tasks.job(task_id)
        resuming.resume(copy, job, request)
        tokens = await self._store.tokens.find(team_id, new_task.referenced_tokens(copy.plan))

        def revise(task: Task, job: Job | None) -> tuple[Job, int]:
            resumed = resuming.resume(task, job, request)
            new_task.check_addresses(task.plan, self._guard)
            new_task.check_tokens(task.plan, tokens)
            return resumed, new_task.flow_id(self._store.signer, team_id, task.plan)

        await self._store.controls.resume(team_id, task_id, revise)
