"""The database's clock as this node knows it, and the alarm that wakes the dispatcher."""

import asyncio
import contextlib
import math
import time


class Clock:
    """Unix time by the database, the one clock that all nodes agree on."""

    def __init__(self) -> None:
        self._offset = time.time() - time.monotonic()

    def now(self) -> float:
        return time.monotonic() + self._offset

    def correct(self, reading: float, asked: float, answered: float) -> None:
        """The database read its clock between `asked` and `answered`. Adjusts just enough to agree."""
        self._offset = min(max(self._offset, reading - answered), reading - asked)


class Alarm:
    """Rings at the earliest time that anybody has set since it last rang."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._at = math.inf
        self._moved = asyncio.Event()

    def set(self, at: float = 0) -> None:
        if at < self._at:
            self._at = at
            self._moved.set()

    async def wait(self) -> None:
        while (remaining := self._at - self._clock.now()) > 0:
            self._moved.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(None if remaining == math.inf else remaining + 0.001):
                    await self._moved.wait()
        self._at = math.inf
