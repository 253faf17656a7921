"""Keeps a task's signal, encrypted, until a step ends the task with it. Only the first one counts."""

from sqlalchemy import select, update

from app.domain.queue.work import Step
from app.domain.statuses import Status
from app.domain.tasks.signals import Signal
from app.store.postgres.database import Database
from app.store.postgres.tables import NOW, tasks
from app.store.queue.wakeups import Wakeups
from app.store.secrets.sealing import Sealer
from app.store.tasks.locking import lock_task
from app.store.tasks.read import Detail


class Signals:
    def __init__(self, database: Database, sealer: Sealer, wakeups: Wakeups) -> None:
        self._database = database
        self._sealer = sealer
        self._wakeups = wakeups

    async def add(self, team_id: int, task_id: str, signal: Signal, is_callback: bool) -> None:
        sealed = await self._sealer.seal_any_size(signal.dump(), "signal", task_id)
        async with self._database.transaction() as connection:
            locked = await lock_task(connection, self._sealer, team_id, task_id, Detail.SUMMARY)
            if locked.task.status is Status.COMPLETED:
                return
            first = update(tasks).filter_by(id=task_id, signal=None).values(signal=sealed)
            if await connection.scalar(first.returning(tasks.c.id)) is None:
                return
            late = " The task had ended, so it is kept for resume." if locked.task.is_final else ""
            if is_callback:
                await locked.note("callback.received", f"A callback arrived with the result.{late}")
            else:
                await locked.note("signal.received", f"A signal arrived.{late}")
            if row := locked.job_row:
                # A step that is under way is followed at once, as its commit sees that `wakes` has grown.
                is_idle = row.step in (Step.WAIT, Step.POLL) and row.lease is None
                await locked.change_job_row(wakes=row.wakes + 1, **({"due_at": NOW} if is_idle else {}))
        self._wakeups.work_is_ready()

    async def read(self, task_id: str) -> Signal | None:
        rows = await self._database.read(select(tasks.c.signal).filter_by(id=task_id))
        return Signal.load(self._sealer.open(rows[0][0], "signal", task_id)) if rows and rows[0][0] else None
