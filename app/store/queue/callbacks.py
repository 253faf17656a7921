"""Brings a job's next poll forward when its provider calls back, whichever node then makes the poll."""

from collections.abc import Sequence

from sqlalchemy import text

from app.store.postgres.batching import Batcher
from app.store.postgres.database import Database
from app.store.queue.fragments import IS_WOKEN, WOKEN_DUE_AT
from app.store.queue.wakeups import Wakeups

_MOST_EVENTS = 20

# A scheduled poll becomes due. For a submit or a poll that is under way, only `wakes` grows, and the commit
# of its outcome brings the next poll forward. A repeat before that poll writes nothing.
_WAKE = text(f"""
    WITH woken AS (
        UPDATE pollrelay.work
        SET wakes = wakes + 1, called_back_at = pollrelay.clock(),
            due_at = CASE WHEN step = 'poll' AND lease IS NULL THEN {WOKEN_DUE_AT} ELSE due_at END
        WHERE task_id = CAST(:id AS uuid) AND track = 'job' AND step IN ('submit', 'poll')
            AND (lease IS NOT NULL OR NOT {IS_WOKEN})
        RETURNING task_id, wakes
    ), noted AS (
        INSERT INTO pollrelay.events (task_id, type, message)
        SELECT task_id, 'callback.received', 'A callback arrived, so the job is polled now.'
        FROM woken WHERE wakes <= {_MOST_EVENTS}
    )
    -- A lost callback costs only time, so it need not wait for the disk.
    SELECT status, EXISTS (TABLE woken), set_config('synchronous_commit', 'off', true)
    FROM pollrelay.tasks WHERE id = CAST(:id AS uuid)
""")


class Callbacks:
    def __init__(self, database: Database, wakeups: Wakeups) -> None:
        self._database = database
        self._wakeups = wakeups
        self.wake = Batcher(self._wake_each_once, largest=32)
        """Takes a task's id and returns its status, or None if it is gone."""

    async def _wake_each_once(self, task_ids: Sequence[str]) -> list[str | None]:
        # One row to a statement, as a statement that locked several could deadlock with a commit.
        statuses: dict[str, str] = {}
        for task_id in set(task_ids):
            for status, is_woken, _ in await self._database.write(_WAKE, {"id": task_id}):
                statuses[task_id] = status
                if is_woken:
                    self._wakeups.work_is_ready()
        return [statuses.get(task_id) for task_id in task_ids]
