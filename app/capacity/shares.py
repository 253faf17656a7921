"""Divides a limited amount, such as bytes or processes, among teams. One team may hold half at most."""

import asyncio
from collections import Counter, deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple


class _Waiter(NamedTuple):
    amount: int
    granted: asyncio.Future[None]


class Shares:
    """Teams take turns, and each team's requests are granted in the order in which it made them."""

    def __init__(self, size: int) -> None:
        self._size = max(2, size)
        self.share = self._size // 2
        self.held = 0
        self._held_by: Counter[int] = Counter()
        self._queues: dict[int, deque[_Waiter]] = {}

    @property
    def waiting(self) -> int:
        return sum(map(len, self._queues.values()))

    async def take(self, team_id: int, amount: int, longest_wait: float | None = None) -> int:
        """Returns the amount taken, which is capped at one team's share. Raises TimeoutError."""
        waiter = _Waiter(min(amount, self.share), asyncio.get_running_loop().create_future())
        self._queues.setdefault(team_id, deque()).append(waiter)
        self._grant()
        if waiter.granted.done():
            return waiter.amount
        try:
            async with asyncio.timeout(longest_wait):
                await asyncio.shield(waiter.granted)
        except BaseException:
            if waiter.granted.done():
                self.give_back(team_id, waiter.amount)
            else:
                self._queues[team_id].remove(waiter)
                if not self._queues[team_id]:
                    del self._queues[team_id]
                self._grant()
            raise
        return waiter.amount

    def give_back(self, team_id: int, amount: int) -> None:
        self.held -= amount
        self._held_by[team_id] -= amount
        if not self._held_by[team_id]:
            del self._held_by[team_id]
        self._grant()

    @asynccontextmanager
    async def hold(self, team_id: int, amount: int) -> AsyncIterator[None]:
        taken = await self.take(team_id, amount)
        try:
            yield
        finally:
            self.give_back(team_id, taken)

    def _grant(self) -> None:
        while (team_id := self._next_team()) is not None:
            queue = self._queues.pop(team_id)
            waiter = queue.popleft()
            if queue:
                self._queues[team_id] = queue
            self.held += waiter.amount
            self._held_by[team_id] += waiter.amount
            waiter.granted.set_result(None)

    def _next_team(self) -> int | None:
        for team_id, queue in self._queues.items():
            amount = queue[0].amount
            if self._held_by[team_id] + amount <= self.share:
                # Later teams wait behind this one, or their smaller amounts could starve it.
                return team_id if self.held + amount <= self._size else None
        return None
