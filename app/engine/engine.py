"""Starts and stops the parts of the engine together."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Self

import structlog

from app.domain.limits import Limits
from app.domain.tasks.views import Views
from app.engine.attempt import Tools
from app.engine.chores import Chores
from app.engine.deadlines import Deadlines
from app.engine.dispatcher import Dispatcher
from app.engine.held_leases import HeldLeases
from app.engine.learning import Learning
from app.outbound import Outbound
from app.store.store import Store

log = structlog.get_logger()

_SECONDS_FOR_REPEATABLE_CALLS = 5
_SECONDS_BEFORE_RESTART = 1


class Engine:
    """Leaving the context lets calls under way finish; being cancelled drops them, as a crash would."""

    def __init__(self, store: Store, outbound: Outbound, views: Views, limits: Limits) -> None:
        self.tools = Tools(store, outbound, views, limits, Learning(store.durations))
        self.chores = Chores(store, limits.retention_days)
        self._leases = HeldLeases(self.tools)
        self._deadlines = Deadlines(store)
        self._dispatcher = Dispatcher(self.tools, self._leases, self._deadlines)

    @property
    def is_working(self) -> bool:
        return self._dispatcher.is_working and not any(task.done() for task in self._background)

    async def __aenter__(self) -> Self:
        loops = (
            self._leases.committer.run,
            self._leases.renew_leases,
            self._deadlines.run,
            self.tools.learning.run,
            self.tools.store.wakeups.listen,
        )
        self._dispatching = asyncio.create_task(self._dispatcher.run())
        self._background = [
            self._dispatching,
            *(asyncio.create_task(_restart_on_error(loop)) for loop in loops),
        ]
        self.chores.start()
        return self

    def stop_claiming(self) -> None:
        self._dispatcher.stop()

    async def drain(self) -> None:
        self.stop_claiming()
        await self._dispatching
        await self._leases.drain(_SECONDS_FOR_REPEATABLE_CALLS)

    async def __aexit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.chores.stop()
        try:
            if not isinstance(error, asyncio.CancelledError):
                await self.drain()
        finally:
            for task in self._background:
                task.cancel()
            await asyncio.gather(*self._background, return_exceptions=True)
            await self._leases.drop()


async def _restart_on_error(loop: Callable[[], Awaitable[None]]) -> None:
    """Otherwise the dispatcher would go on sending submits while nobody commits them or renews leases."""
    while True:
        try:
            await loop()
        except Exception as error:
            log.error("A part of the engine met an internal error, and starts again.", exc_info=error)
            await asyncio.sleep(_SECONDS_BEFORE_RESTART)
