"""Changes to one task that come from outside its steps: cancel, resume, redeliver and a late answer."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import orjson
from sqlalchemy import Row, Text, cast, delete, func, insert, literal_column, select, text, update
from sqlalchemy.dialects.postgresql import insert as upsert
from sqlalchemy.ext.asyncio import AsyncConnection

from app.domain.errors import Conflict, task_not_found
from app.domain.formats.urls import origin_of
from app.domain.queue.work import Event, Outcome, Step, Track
from app.domain.statuses import CancelStatus, ErrorCode, Status, WebhookStatus, can_move
from app.domain.tasks.plan import Job
from app.domain.tasks.task import Task, provider_cancel
from app.store.postgres.database import Database, array
from app.store.postgres.tables import NOW, events, flows, tasks, work
from app.store.queue.fragments import queue_webhooks
from app.store.queue.outcomes import event_columns
from app.store.queue.wakeups import Wakeups
from app.store.secrets.sealing import Sealer
from app.store.tasks.read import Detail, select_by_ids, task_from

_QUEUE_WEBHOOK = text(queue_webhooks("(SELECT * FROM pollrelay.tasks WHERE id = CAST(:id AS uuid)) AS task"))
_REDELIVERY_BATCH = 1000
_REDELIVER_FAILED = text(f"""
    WITH again AS (
        UPDATE pollrelay.tasks SET webhook_status = 'pending'
        WHERE id = ANY(CAST(:ids AS uuid[])) AND webhook_status = 'failed'
        RETURNING id, team_id, webhook_origin
    ), queued AS ({queue_webhooks("again")})
    SELECT count(*) FROM again
""")

_CANCEL_PENDING = provider_cancel(CancelStatus.PENDING, "The provider is about to be asked to stop the job.")
_CANCEL_UNSUPPORTED = provider_cancel(
    CancelStatus.UNSUPPORTED, "The task has no cancel call, so the provider's job may run to its end."
)
_CANCEL_TOO_LATE = provider_cancel(CancelStatus.REFUSED, "The provider's job had already finished.")
_NO_JOB_ID = "The submit's outcome is unknown, so there is no job id to cancel."
_TIME_TO_COMMIT = timedelta(minutes=1)


@dataclass(slots=True)
class _Locked:
    """A task and its job's queue row, locked until the transaction ends."""

    connection: AsyncConnection
    task: Task
    job_row: Row[*tuple[Any, ...]] | None

    async def change(self, **values: Any) -> None:
        await self.connection.execute(update(tasks).filter_by(id=self.task.id).values(values))

    async def change_job_row(self, **values: Any) -> None:
        await self.connection.execute(
            update(work).filter_by(task_id=self.task.id, track=Track.JOB).values(values)
        )

    async def add_job_row(self, step: Step, flow_id: int, **values: Any) -> None:
        task = self.task
        values |= {"task_id": task.id, "team_id": task.team_id, "track": Track.JOB, "step": step}
        values |= {"flow_id": flow_id, "origin": str(origin_of(task.plan.target_url))}
        await self.connection.execute(
            insert(work).values(**values, ready=True, due_at=NOW, polls=task.poll_count)
        )

    async def remove_rows(self, **where: Any) -> None:
        await self.connection.execute(delete(work).filter_by(task_id=self.task.id, **where))

    async def note(self, type: str, message: str, **data: Any) -> None:
        values = dict(
            zip(("type", "message", "data"), event_columns(Event(type, message, data)), strict=True)
        )
        await self.connection.execute(insert(events).values(task_id=self.task.id, **values))


class Controls:
    def __init__(self, database: Database, sealer: Sealer, wakeups: Wakeups) -> None:
        self._database = database
        self._sealer = sealer
        self._wakeups = wakeups

    @asynccontextmanager
    async def _locked(
        self, team_id: int, task_id: str, detail: Detail = Detail.SUMMARY
    ) -> AsyncIterator[_Locked]:
        async with self._database.transaction() as connection:
            # Queue rows before the task, in the order that the engine takes them.
            rows = select(work).filter_by(task_id=task_id).order_by(work.c.track).with_for_update()
            await connection.execute(rows)
            own = select(tasks.c.id).filter_by(id=task_id, team_id=team_id).with_for_update()
            if await connection.scalar(own) is None:
                raise task_not_found()
            job_row = (await connection.execute(rows.filter_by(track=Track.JOB))).first()
            row = (await connection.execute(select_by_ids(detail), {"ids": array([task_id])})).one()
            yield _Locked(connection, task_from(row, detail, self._sealer), job_row)
        self._wakeups.work_is_ready()

    async def cancel(self, team_id: int, task_id: str) -> None:
        async with self._locked(team_id, task_id) as locked:
            task = locked.task
            if task.status is Status.CANCELLED:
                return
            if not can_move(task.status, Status.CANCELLED):
                raise Conflict("task_not_cancellable", f"The task has already ended as {task.status}.")
            await locked.change(
                status=Status.CANCELLED,
                completed_at=NOW,
                poll_count=task.poll_count,
                provider_cancel=await _stop_job(locked),
                webhook_id=func.gen_random_uuid(),
                webhook_status=WebhookStatus.PENDING if task.plan.on_complete_url else None,
            )
            await locked.note("task.cancelled", "The task was cancelled.")
            await locked.connection.execute(_QUEUE_WEBHOOK, {"id": task_id})

    async def resume(
        self, team_id: int, task_id: str, revise: Callable[[Task, Job | None], tuple[Job, int]]
    ) -> None:
        """`revise` changes the task or refuses, and returns the job to poll and its flow."""
        async with self._locked(team_id, task_id, Detail.ANSWERS) as locked:
            task, connection = locked.task, locked.connection
            sealed_job = await connection.scalar(select(tasks.c.job).filter_by(id=task_id))
            job, flow_id = revise(task, self._sealer.open_job(sealed_job, task_id))
            await locked.remove_rows()
            await locked.change(
                status=Status.POLLING,
                flow_id=flow_id,
                plan=self._sealer.seal_plan(task.plan, task_id),
                job=self._sealer.seal_job(job, task_id),
                start_result=task.start_result,
                provider_job_id=task.provider_job_id,
                webhook_attempts=0,
                # The result and the files stay until a step stores newer ones.
                **dict.fromkeys(("completed_at", "error", "error_code", "provider_error_code")),
                **dict.fromkeys(("provider_cancel", "webhook_id", "webhook_status", "webhook_error")),
            )
            assert task.plan.config is not None
            deadline = func.date_part("epoch", NOW) + task.plan.config.max_duration
            memory = cast(func.json_build_object(literal_column("'deadline'"), deadline), Text)
            await locked.add_job_row(Step.POLL, flow_id, memory=memory)
            limits = {
                "max_in_flight": task.plan.max_in_flight,
                "requests_per_second": task.plan.requests_per_second,
            }
            if any(limits.values()):
                await connection.execute(upsert(flows).values(id=flow_id, **limits).on_conflict_do_nothing())
            await locked.note("task.polling", "The task was resumed.", resumed=True)

    async def redeliver(self, team_id: int, task_id: str) -> None:
        async with self._locked(team_id, task_id) as locked:
            if locked.task.plan.on_complete_url is None:
                raise Conflict("no_webhook", "The task has no onCompleteUrl, so there is no webhook to send.")
            if not locked.task.is_final:
                raise Conflict("task_not_final", "The task has not ended. Its webhook is sent when it does.")
            await locked.change(webhook_status=WebhookStatus.PENDING)
            await locked.connection.execute(_QUEUE_WEBHOOK, {"id": task_id})

    async def redeliver_failed(self, team_id: int, since: datetime) -> int:
        """All that have failed for good, of tasks that ended, or were last tried, since then."""
        tried_since = select(events.c.id).where(events.c.task_id == tasks.c.id, events.c.at >= since).exists()
        failed = select(tasks.c.id).filter_by(team_id=team_id, webhook_status=WebhookStatus.FAILED)
        ids = [row.id for row in await self._database.read(failed.where(tried_since))]
        count = 0
        for start in range(0, len(ids), _REDELIVERY_BATCH):
            batch = array(ids[start : start + _REDELIVERY_BATCH])
            count += (await self._database.write(_REDELIVER_FAILED, {"ids": batch}))[0][0]
            self._wakeups.work_is_ready()
        return count

    async def record_late_submit(self, outcome: Outcome) -> bool:
        """Keeps what a submit was told after its task had been cancelled or taken over.

        True if the task still waits for just this answer. The claim then has its lease back, and the
        outcome is to be committed again. The same outcome can arrive twice.
        """
        claim = outcome.claim
        async with self._locked(claim.team_id, claim.task_id, Detail.ANSWERS) as locked:
            row = locked.job_row
            if not outcome.has_job_or_result:
                await _stop_waiting(locked, outcome)
                # An answer that could not be read may still name a job.
                answer = outcome.changes.get("start_result")
                if answer and locked.task.is_final and locked.task.start_result is None:
                    await locked.change(start_result=answer)
            elif row and (row.step == Step.RESCUE or (row.step == Step.SUBMIT and row.lease is None)):
                await locked.change(status=Status.PROCESSING)
                await locked.change_job_row(
                    step=Step.SUBMIT, ready=False, lease=claim.lease, due_at=NOW + _TIME_TO_COMMIT
                )
                return True
            elif row and row.lease == claim.lease:
                return True  # The answer to the transaction above was lost.
            else:
                await self._keep_late_answer(locked, outcome)
        return False

    async def _keep_late_answer(self, locked: _Locked, outcome: Outcome) -> None:
        task, changes = locked.task, outcome.changes
        job_id, result = changes.get("provider_job_id"), changes.get("result")
        kept: dict[str, Any] = {}
        if outcome.job and not task.has_job:
            kept["job"] = self._sealer.seal_job(outcome.job, task.id)
            kept |= {"start_result": changes.get("start_result"), "provider_job_id": job_id}
        elif job_id and job_id != task.provider_job_id:
            await locked.note("submit.late", "An earlier submit made a job too.", providerJobId=job_id)
        if result and result != task.result:
            if task.result is None:
                kept["result"] = result
            if task.start_result is None and not kept.get("start_result"):
                kept["start_result"] = result
        if not kept:
            return
        await locked.change(**kept)
        await locked.note("submit.late", "The submit's answer came late, and is kept.", providerJobId=job_id)
        config = task.plan.config
        if task.status is not Status.CANCELLED or task.has_job:
            return
        await locked.remove_rows(track=Track.JOB)
        if result:
            await locked.change(provider_cancel=_CANCEL_TOO_LATE)
        elif config and config.cancel:
            # A new row, as the cancel may have given up waiting for this answer already.
            await locked.add_job_row(Step.CANCEL, outcome.claim.flow_id)
            await locked.change(provider_cancel=_CANCEL_PENDING)


async def _stop_waiting(locked: _Locked, outcome: Outcome) -> None:
    """Frees a cancelled task's slot once its submit has ended with no job to stop."""
    task, row = locked.task, locked.job_row
    if task.has_job or task.status is not Status.CANCELLED or task.cancel_status is None:
        return
    if row and row.memory != _awaiting(outcome.claim.lease):
        return
    await locked.remove_rows(track=Track.JOB)
    if _made_no_job(outcome):
        await locked.change(provider_cancel=None)
    elif row:
        await locked.change(provider_cancel=provider_cancel(CancelStatus.REFUSED, _NO_JOB_ID))
        await locked.note("cancel.refused", _NO_JOB_ID)


def _awaiting(lease: int | None) -> str:
    """Names the submit that a cancel waits for, as an earlier one's outcome can arrive twice."""
    return orjson.dumps({"awaited_lease": lease}).decode()


def _made_no_job(outcome: Outcome) -> bool:
    refused = (ErrorCode.SUBMIT_REJECTED, ErrorCode.SUBMIT_FAILED, ErrorCode.RATE_LIMITED)
    if outcome.next_step is Step.SUBMIT:
        return not outcome.claim.plan.retry_unknown
    return outcome.changes.get("error_code") in refused


async def _stop_job(locked: _Locked) -> str | None:
    """Takes the job's row away from whoever holds it. Returns the task's `providerCancel`."""
    row, config = locked.job_row, locked.task.plan.config
    if row is None or (row.step == Step.SUBMIT and row.lease is None):
        state = None
    elif row.step in (Step.FETCH, Step.SAVE):
        state = _CANCEL_TOO_LATE
    elif config is None or config.cancel is None:
        state = _CANCEL_UNSUPPORTED
    else:
        # A submit under way keeps its time: its answer, or the end of its lease, sets the cancel off.
        timing = {} if row.step == Step.SUBMIT else {"ready": True, "due_at": NOW}
        await locked.change_job_row(
            step=Step.CANCEL, lease=None, memory=_awaiting(row.lease), waiting_for=None, **timing
        )
        return _CANCEL_PENDING
    await locked.remove_rows(track=Track.JOB)
    return state
