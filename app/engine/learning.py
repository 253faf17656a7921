"""This node's copy of what is learnt about how long jobs take, kept in step with the database."""

import asyncio
import contextlib
import time
from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from app.domain.polling.durations import Durations, FinishedJob
from app.store.postgres.batching import Batcher
from app.store.postgres.database import DatabaseUnavailable
from app.store.queue.durations import DurationsKey, JobDurations

NOTHING_LEARNT = Durations()
_MOST_CACHED = 5000
_SECONDS_CACHED = 5
_SECONDS_BETWEEN_WRITES = 0.5


class _Cached(NamedTuple):
    durations: Durations
    read_at: float


class Learning:
    """Losing any of it costs time and nothing else, so no step ever waits for it to be written."""

    def __init__(self, stored: JobDurations) -> None:
        self._stored = stored
        self._cache: OrderedDict[DurationsKey, _Cached] = OrderedDict()
        self._read = Batcher(self._read_many)
        self._finished: defaultdict[DurationsKey, list[FinishedJob]] = defaultdict(list)
        self._stale: set[DurationsKey] = set()
        self._has_work = asyncio.Event()

    async def durations(self, key: DurationsKey) -> Durations:
        cached = self._cache.get(key)
        if cached is None:
            return await self._read(key)
        if cached.read_at < time.monotonic() - _SECONDS_CACHED:
            self._stale.add(key)
            self._has_work.set()
        return cached.durations

    def record(self, key: DurationsKey, job: FinishedJob) -> None:
        self._finished[key].append(job)
        self._has_work.set()

    async def run(self) -> None:
        while True:
            await self._has_work.wait()
            self._has_work.clear()
            await self.flush()
            await asyncio.sleep(_SECONDS_BETWEEN_WRITES)

    async def flush(self) -> None:
        finished, self._finished = self._finished, defaultdict(list)
        stale, self._stale = self._stale - finished.keys(), set()
        with contextlib.suppress(DatabaseUnavailable):
            if finished:
                self._remember(await self._stored.learn(finished))
            if stale:
                await self._read_many(list(stale))

    async def _read_many(self, keys: Sequence[DurationsKey]) -> list[Durations]:
        found = dict.fromkeys(keys, NOTHING_LEARNT) | await self._stored.read(set(keys))
        self._remember(found)
        return [found[key] for key in keys]

    def _remember(self, found: dict[DurationsKey, Durations]) -> None:
        for key, durations in found.items():
            self._cache[key] = _Cached(durations, time.monotonic())
            self._cache.move_to_end(key)
        while len(self._cache) > _MOST_CACHED:
            self._cache.popitem(last=False)
