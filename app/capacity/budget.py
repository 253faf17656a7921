"""The memory that one process spends on request and response bodies."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.capacity.shares import Shares


class OverBudget(Exception):
    def __init__(self, message: str = "The relay is busy with other large bodies. Try again.") -> None:
        super().__init__(message)


class MemoryBudget:
    """An eighth of the budget is kept for small bodies, so that they never wait behind large ones."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._small = Shares(size // 8)
        self._large = Shares(size - size // 8)
        self._largest_small = size // 64

    @property
    def held(self) -> int:
        return self._small.held + self._large.held

    @property
    def waiting(self) -> int:
        return self._small.waiting + self._large.waiting

    @asynccontextmanager
    async def reserve(
        self, team_id: int, size: int, longest_wait: float | None = None
    ) -> AsyncIterator[None]:
        """Raises OverBudget. A size over the team's share takes the whole share.

        Never reserve inside a reservation: the inner one could wait for the outer one for ever.
        """
        shares = self._small if size <= self._largest_small else self._large
        try:
            taken = await shares.take(team_id, size, longest_wait)
        except TimeoutError:
            raise OverBudget from None
        try:
            yield
        finally:
            shares.give_back(team_id, taken)
