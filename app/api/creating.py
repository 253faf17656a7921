"""Accepts new tasks, each at most once for an idempotency key."""

import hmac
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import uuid_utils

from app.api.quota import Quota
from app.domain import jsontext, new_task, planning
from app.domain.addresses import AddressGuard
from app.domain.errors import Conflict, Refusal, task_not_found
from app.domain.new_task import NewTask
from app.domain.statuses import Status
from app.domain.task import Task
from app.domain.task_request import RetryRequest, TaskRequest
from app.outbound import encode_form
from app.providers import Catalogue
from app.store.store import Store


class Accepted(NamedTuple):
    task: Task
    is_new: bool


class Creator:
    def __init__(self, store: Store, catalogue: Catalogue, guard: AddressGuard, cap: int) -> None:
        self._store = store
        self._catalogue = catalogue
        self._guard = guard
        self._quota = Quota(store.tasks, cap)

    async def create(self, team_id: int, request: TaskRequest, posted_to: str) -> Accepted:
        template = self._catalogue.require(request.provider) if request.provider else None
        sent = planning.payload(request, encode_form)
        task = Task(
            id=str(uuid_utils.uuid7()),
            team_id=team_id,
            status=Status.PENDING,
            plan=planning.make_plan(request, template, sent),
            posted_to=posted_to,
            created_at=datetime.now(UTC),
            priority=request.priority,
            provider=template.id if template else None,
            model=sent.model,
            metadata=None if request.metadata is None else jsontext.as_text(request.metadata),
            idempotency_key=request.idempotency_key,
            delay_until=request.delay_until,
            body=sent.body,
        )
        new = self._new(task, planning.identity(request, template) if request.idempotency_key else None)
        new.metadata_terms = list(set(new_task.metadata_terms(request.metadata)))
        if request.start_result:
            new.job = new_task.take_over(task, request.start_result.as_answer())
        return await self._accept(new)

    async def retry(self, first: Task, request: RetryRequest, posted_to: str) -> Accepted:
        """`first` must have been loaded with its body."""
        task = Task(
            id=str(uuid_utils.uuid7()),
            team_id=first.team_id,
            status=Status.PENDING,
            plan=replace(first.plan),
            posted_to=posted_to,
            created_at=datetime.now(UTC),
            priority=first.priority,
            provider=first.provider,
            model=first.model,
            metadata=first.metadata,
            idempotency_key=request.idempotency_key,
            retry_of=first.id,
            body=first.body,
        )
        new = self._new(task, f"retry {first.id}".encode() if request.idempotency_key else None)
        new.metadata_terms = list(set(new_task.metadata_terms(jsontext.parse(first.metadata or "{}"))))
        if earlier := await self._earlier(new):
            return earlier
        if not first.is_final:
            raise Conflict(
                "task_not_final", f"The task is still {first.status}. Cancel it first, or wait for it."
            )
        if first.job_may_be_live and not request.force:
            raise Conflict(
                "job_may_be_live",
                "The first job may still exist at the provider, so a retry could be billed twice. "
                'Resume the task, or retry with {"force": true}.',
            )
        return await self._accept(new)

    def _new(self, task: Task, identity: bytes | None) -> NewTask:
        signer = self._store.signer
        fingerprint = signer.digest("request", identity) if identity else None
        return NewTask(task, new_task.flow_id(signer, task.team_id, task.plan), fingerprint)

    async def _accept(self, new: NewTask) -> Accepted:
        task, store = new.task, self._store
        try:
            new_task.check_addresses(task.plan, self._guard)
            if token_ids := new_task.referenced_tokens(task.plan):
                new_task.check_tokens(task.plan, await store.tokens.find(task.team_id, token_ids))
            async with self._quota.place(task.team_id):
                if await store.intake.add(new):
                    return Accepted(task, is_new=True)
        except Refusal:
            # What was accepted once stays accepted, whatever has changed since.
            if earlier := await self._earlier(new):
                return earlier
            raise
        # Either the key is taken, or our own insert was committed and its answer lost.
        return await self._earlier(new) or Accepted(await self._stored(task.id), is_new=True)

    async def _earlier(self, new: NewTask) -> Accepted | None:
        key = new.task.idempotency_key
        found = await self._store.tasks.by_idempotency_key(new.task.team_id, key) if key else None
        if found is None:
            return None
        task_id, fingerprint = found
        if not hmac.compare_digest(fingerprint, new.fingerprint or b""):
            raise Conflict(
                "idempotency_conflict",
                f"This idempotency key made the task {task_id} from another request. Use a new key.",
            )
        return Accepted(await self._stored(task_id), is_new=task_id == new.task.id)

    async def _stored(self, task_id: str) -> Task:
        if task := await self._store.tasks.get(task_id):
            return task
        raise task_not_found()
