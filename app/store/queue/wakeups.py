"""Tells dispatchers that there is new work. A lost wake-up does no harm, as each also looks on a timer."""

import asyncio
import contextlib

import psycopg
from sqlalchemy import text

from app.store.postgres.database import Database, DatabaseUnavailable
from app.store.queue.clock import Alarm

CHANNEL = "pollrelay_work"
_SECONDS_BETWEEN_NOTIFIES = 0.02
_SECONDS_BEFORE_LISTENING_AGAIN = 2


class Wakeups:
    def __init__(self, database: Database, alarm: Alarm) -> None:
        self._database = database
        self._alarm = alarm
        self._unsent = asyncio.Event()

    def work_is_ready(self) -> None:
        self._alarm.set()
        self._unsent.set()

    def work_is_due(self, at: float) -> None:
        self._alarm.set(at)

    async def pass_on(self) -> None:
        """Sends wake-ups to other nodes. It runs on a node that has no dispatcher of its own."""
        while True:
            await self._unsent.wait()
            self._unsent.clear()
            if not self._database.behind_pooler:
                with contextlib.suppress(DatabaseUnavailable):
                    await self._database.write(text(f"NOTIFY {CHANNEL}"))
            await asyncio.sleep(_SECONDS_BETWEEN_NOTIFIES)

    async def listen(self) -> None:
        while True:
            if not self._database.behind_pooler:
                try:
                    await self._listen()
                except psycopg.Error:
                    self._alarm.set()
            await asyncio.sleep(_SECONDS_BEFORE_LISTENING_AGAIN)

    async def _listen(self) -> None:
        async with await self._database.connector.connect(watched=False) as connection:
            await connection.execute(f"LISTEN {CHANNEL}")
            async for _ in connection.notifies():
                self._alarm.set()
