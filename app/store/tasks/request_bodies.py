"""Reads a task's request body, which can be 25 MiB, only when the caller has room for it."""

import asyncio
from typing import NamedTuple

from sqlalchemy import text

from app.domain.tasks.task import Task
from app.store.postgres.database import Database, array
from app.store.secrets.sealing import Sealer
from app.store.tasks.read import Detail, select_by_ids, task_from

LARGEST_SMALL_BODY = 256 * 1024
# A connection keeps for good a buffer as large as the largest row that it has read.
_SLICE_BYTES = 1024 * 1024

_WITH_SMALL_BODY = text(f"""
    SELECT task.*, octet_length(own.body),
        CASE WHEN octet_length(own.body) <= {LARGEST_SMALL_BODY} THEN own.body END
    FROM ({select_by_ids(Detail.ANSWERS).text}) AS task, pollrelay.tasks AS own
    WHERE own.id = CAST(:id AS uuid)
""")
_SLICE = text(f"""
    SELECT substring(body FROM CAST(:start AS int) FOR {_SLICE_BYTES}), substring(body FOR 17)
    FROM pollrelay.tasks WHERE id = CAST(:id AS uuid)
""")


class TaskWithBodySize(NamedTuple):
    task: Task
    unread_bytes: int = 0
    """The size of a large body, which is then not in the task."""


class RequestBodies:
    def __init__(self, database: Database, sealer: Sealer) -> None:
        self._database = database
        self._sealer = sealer

    async def task_with_small_body(self, task_id: str) -> TaskWithBodySize | None:
        """Finds a task of any team, so the caller must check whose it is."""
        rows = await self._database.read(_WITH_SMALL_BODY, {"ids": array([task_id]), "id": task_id})
        if not rows:
            return None
        task = task_from(rows[0][:-2], Detail.ANSWERS, self._sealer)  # type: ignore[arg-type]
        size, sealed = rows[0][-2:]
        if sealed is None:
            return TaskWithBodySize(task, size or 0)
        task.body = self._sealer.open(sealed, "body", task_id)
        return TaskWithBodySize(task)

    async def read(self, task_id: str) -> bytes | None:
        """None if the task has no body, or is gone."""
        slices: list[bytes] = []
        while not slices or len(slices[-1]) == _SLICE_BYTES:
            rows = await self._database.read(_SLICE, {"id": task_id, "start": 1 + len(slices) * _SLICE_BYTES})
            if not rows or rows[0][0] is None:
                return None
            piece, head = rows[0]
            if slices and not slices[0].startswith(head):
                slices.clear()  # It was sealed again meanwhile, with a new key.
            else:
                slices.append(piece)
        sealed = await asyncio.to_thread(b"".join, slices)
        slices.clear()
        return await asyncio.to_thread(self._sealer.open, sealed, "body", task_id)
