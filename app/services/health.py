"""Checks whether this node can work, and exports the errors that a use case raises when it cannot."""

import asyncio
import contextlib
from collections.abc import Callable

from app.store.files.storage import StorageError
from app.store.postgres.database import Database, DatabaseUnavailable
from app.store.secrets.sealing import UnknownKey

__all__ = ["DatabaseUnavailable", "Health", "StorageError", "UnknownKey"]

_SECONDS_TO_ANSWER = 3


class Health:
    def __init__(self, database: Database, dispatcher_works: Callable[[], bool]) -> None:
        self._database = database
        self.dispatcher_works = dispatcher_works

    async def check_database(self) -> None:
        """Raises DatabaseUnavailable unless the database answers in time."""
        with contextlib.suppress(TimeoutError):
            if await asyncio.wait_for(self._database.answers(), _SECONDS_TO_ANSWER):
                return
        raise DatabaseUnavailable
