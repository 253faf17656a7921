"""Accepts new tasks, each at most once for an idempotency key."""

import hmac
from typing import NamedTuple

from app.capacity import Spool
from app.domain.errors import Conflict, Refusal, task_not_found
from app.domain.formats.request_parsing import RequestText
from app.domain.safety.addresses import AddressGuard
from app.domain.tasks import checks
from app.domain.tasks.creation import TaskFactory, draft_from_text
from app.domain.tasks.requests import RetryRequest, TaskRequest
from app.domain.tasks.task import NewTask, Task
from app.outbound import encode_form
from app.providers import Catalogue
from app.services.large_bodies import echo_room, room_for, write_echo
from app.services.quota import Quota
from app.store.store import Store


class Accepted(NamedTuple):
    task: Task
    is_new: bool
    unread_bytes: int = 0
    """The size of a large body that is not in the task."""
    echo: Spool | None = None
    """A large body as the answer shows it. It is made first, so that nothing is refused once stored."""


class Creator:
    def __init__(self, store: Store, catalogue: Catalogue, guard: AddressGuard, cap: int) -> None:
        self._store = store
        self._factory = TaskFactory(store.signer, catalogue.require, encode_form)
        self._guard = guard
        self._quota = Quota(store.tasks, cap)

    async def create(self, team_id: int, request: TaskRequest, posted_to: str) -> Accepted:
        return await self._accept(self._factory.draft(team_id, request, posted_to))

    async def create_large(self, team_id: int, text: RequestText, posted_to: str, spool: Spool) -> Accepted:
        """The caller has reserved the memory. The request's spool gets the echo."""
        new, echo = await self._store.subprocesses.run(
            team_id, draft_from_text, self._factory, team_id, text, posted_to
        )
        await spool.replace(echo)
        del text, echo
        return await self._accept_large(new, spool)

    async def retry(
        self, first: Task, request: RetryRequest, posted_to: str, unread_bytes: int = 0
    ) -> Accepted:
        """`first` has its body, unless that is `unread_bytes` long."""
        new = self._factory.draft_retry(first, request, posted_to)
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
        if not unread_bytes:
            return await self._accept(new)
        spool = await echo_room(self._store, first.team_id, unread_bytes)
        async with room_for(self._store, first.team_id, unread_bytes):
            new.task.body = await self._store.bodies.read(first.id)
            if new.task.body is None:
                raise task_not_found()
            await write_echo(self._store, new.task, new.task.body, spool)
            return await self._accept_large(new, spool)

    async def _accept_large(self, new: NewTask, echo: Spool) -> Accepted:
        try:
            accepted = await self._accept(new)
        finally:
            new.task.body = None
        if accepted.task.id == new.task.id:
            return accepted._replace(echo=echo)
        echo.close()
        return accepted

    async def _accept(self, new: NewTask) -> Accepted:
        task, store = new.task, self._store
        try:
            checks.check_addresses(task.plan, self._guard)
            if credential_ids := checks.referenced_credentials(task.plan):
                checks.check_credentials(
                    task.plan, await store.stored_credentials.find(task.team_id, credential_ids)
                )
            async with self._quota.place(task.team_id):
                if await store.inserter.add(new):
                    return Accepted(task, is_new=True)
        except Refusal:
            # What was accepted once stays accepted, whatever has changed since.
            if earlier := await self._earlier(new):
                return earlier
            raise
        # Either the key is taken, or our own insert was committed and its answer lost.
        return await self._earlier(new) or await self._stored(task.id, is_new=True)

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
        return await self._stored(task_id, is_new=task_id == new.task.id)

    async def _stored(self, task_id: str, is_new: bool) -> Accepted:
        if loaded := await self._store.bodies.task_with_small_body(task_id):
            return Accepted(loaded.task, is_new, loaded.unread_bytes)
        raise task_not_found()
