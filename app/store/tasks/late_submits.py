"""Keeps the answer to a submit that came after its lease was lost, to a cancel or to another node.

The job that it names has been paid for, so its id is never thrown away.
"""

from datetime import timedelta
from typing import Any

import orjson

from app.domain.queue.cancelling import (
    CANCEL_PENDING,
    CANCEL_TOO_LATE,
    CANCEL_WITHOUT_JOB_ID,
    NO_JOB_ID,
    made_no_job,
)
from app.domain.queue.work import Outcome, RowKind, Step
from app.domain.statuses import Move, Status
from app.store.postgres.tables import NOW
from app.store.secrets.sealing import Sealer
from app.store.tasks.locking import LockedTask

_TIME_TO_COMMIT = timedelta(minutes=1)


async def record(locked: LockedTask, outcome: Outcome, sealer: Sealer) -> bool:
    """True if the task still waits for just this answer. The same outcome can arrive twice.

    After True the claim has its lease back, and the outcome is to be committed again.
    """
    task, row, lease = locked.task, locked.job_row, outcome.claim.lease
    awaits_submit = row and (row.step == Step.RESCUE or (row.step == Step.SUBMIT and row.lease is None))
    if not outcome.has_job_or_result:
        await _stop_waiting(locked, outcome)
        # An answer that could not be read may still name a job.
        answer = outcome.changes.get("start_result")
        if answer and task.is_final and task.start_result is None:
            await locked.change(start_result=answer)
    elif awaits_submit and task.status in Move.ACCEPT_LATE_ANSWER.sources:
        await locked.move(Move.ACCEPT_LATE_ANSWER)
        await locked.change_job_row(step=Step.SUBMIT, ready=False, lease=lease, due_at=NOW + _TIME_TO_COMMIT)
        return True
    elif row and row.lease == lease:
        return True  # An earlier call gave the lease back, but the database's reply to it was lost.
    else:
        await _keep_late_answer(locked, outcome, sealer)
    return False


async def _keep_late_answer(locked: LockedTask, outcome: Outcome, sealer: Sealer) -> None:
    """Stores the job or result of a task that has moved on. If it was cancelled, the job is stopped."""
    task, changes = locked.task, outcome.changes
    job_id, result = changes.get("provider_job_id"), changes.get("result")
    kept: dict[str, Any] = {}
    if outcome.job and not task.has_job:
        kept["job"] = sealer.seal_job(outcome.job, task.id)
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
    await locked.remove_rows(track=RowKind.JOB)
    if result:
        await locked.change(provider_cancel=CANCEL_TOO_LATE)
    elif config and config.cancel:
        # A new row, as the cancel may have given up waiting for this answer already.
        await locked.add_job_row(Step.CANCEL, outcome.claim.flow_id)
        await locked.change(provider_cancel=CANCEL_PENDING)


async def _stop_waiting(locked: LockedTask, outcome: Outcome) -> None:
    """Frees a cancelled task's place under maxInFlight once its submit has ended with no job to stop."""
    task, row = locked.task, locked.job_row
    if task.has_job or task.status is not Status.CANCELLED or task.cancel_status is None:
        return
    if row and row.memory != awaiting_submit(outcome.claim.lease):
        return
    await locked.remove_rows(track=RowKind.JOB)
    if made_no_job(outcome):
        await locked.change(provider_cancel=None)
    elif row:
        await locked.change(provider_cancel=CANCEL_WITHOUT_JOB_ID)
        await locked.note("cancel.refused", NO_JOB_ID)


def awaiting_submit(lease: int | None) -> str:
    """A cancel step's state. It names the submit to wait for, as an earlier one's answer may yet come."""
    return orjson.dumps({"awaited_lease": lease}).decode()
