"""Looks at what is due, leases as much as there is room for, and starts it."""

import asyncio
import math
import time

import structlog

from app import metrics
from app.domain.queue.admission import admit
from app.engine.attempt import Tools
from app.engine.batch_pauses import pause_after
from app.engine.deadlines import Deadlines
from app.engine.held_leases import HeldLeases
from app.store.postgres.database import DatabaseUnavailable

log = structlog.get_logger()

# Work that other nodes queued is found by looking this often. Behind a pooler, NOTIFY does not help.
_SECONDS_BETWEEN_LOOKS = 1
_SECONDS_BETWEEN_LOOKS_BEHIND_POOLER = 0.25
# After an outage, every node gets time to commit its outcomes before others take its steps over.
_SECONDS_AFTER_OUTAGE = 1
_SECONDS_BETWEEN_TRIES = 0.25
_SHORT_PAUSE = 0.03
_SECONDS_UNTIL_STUCK = 30


class Dispatcher:
    def __init__(self, tools: Tools, leases: HeldLeases, deadlines: Deadlines) -> None:
        self._store = tools.store
        self._lease_seconds = tools.limits.lease_seconds
        self._leases = leases
        self._deadlines = deadlines
        self._is_stopping = False
        self._worked_at = -math.inf
        self._lease_latency = 0.0
        """A moving average of how long the lease statement takes."""

    @property
    def is_working(self) -> bool:
        return not self._is_stopping and time.monotonic() - self._worked_at < _SECONDS_UNTIL_STUCK

    def stop(self) -> None:
        """`run` returns once the claims of a lease under way are held."""
        self._is_stopping = True
        self._store.alarm.set()

    async def run(self) -> None:
        self._worked_at, last_fault = time.monotonic(), None
        while not self._is_stopping:
            if self._leases.committer.is_stalled:
                # Waiting outcomes are committed first, or this node would take over its own steps.
                await asyncio.sleep(_SHORT_PAUSE)
                continue
            try:
                await self._dispatch()
            except DatabaseUnavailable:
                await self._outlast_outage()
            except Exception as error:
                if last_fault is not (last_fault := type(error)):
                    log.error("The dispatcher met an internal error.", exc_info=error)
                await asyncio.sleep(_SECONDS_BETWEEN_LOOKS)
            else:
                self._worked_at, last_fault = time.monotonic(), None
                await self._store.alarm.wait()

    async def _outlast_outage(self) -> None:
        was_away = False
        while not self._is_stopping and not await self._store.database.answers():
            was_away = True
            await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
        await asyncio.sleep(_SECONDS_AFTER_OUTAGE if was_away else _SHORT_PAUSE)

    async def _dispatch(self) -> None:
        store, alarm, leases = self._store, self._store.alarm, self._leases
        # Assumed until the answer is in, so that a claim that ends meanwhile still sets the alarm.
        leases.work_is_blocked = True
        due_work = await store.queue.find_due_work()
        # Request slots are planned from the moment at which the lease will have come back.
        planned_at = store.clock.now() + self._lease_latency
        admission = admit(due_work.due_flows, leases.load, planned_at, leases.pacer.estimates)
        self._deadlines.watch(admission.held_back, due_work.now)
        leases.work_is_blocked = admission.blocked
        behind_pooler = store.database.behind_pooler
        alarm.set(
            due_work.now + (_SECONDS_BETWEEN_LOOKS_BEHIND_POOLER if behind_pooler else _SECONDS_BETWEEN_LOOKS)
        )
        alarm.set(admission.look_again_at - self._lease_latency)
        alarm.set(math.inf if due_work.next_due_at is None else due_work.next_due_at)
        if not admission.grants or self._is_stopping:
            await pause_after(0)
            return

        asked_at = store.clock.now()
        claims = await store.queue.lease(admission, self._lease_seconds)
        self._lease_latency += (min(1, store.clock.now() - asked_at) - self._lease_latency) / 4
        for claim in claims:
            if claim.takeovers:
                metrics.record_takeover(claim.step)
        leases.pacer.assign(claims, admission.grants, planned_at)
        leases.start(claims, asked_at)
        if len(claims) < sum(grant.size for grant in admission.grants):
            alarm.set(store.clock.now() + _SHORT_PAUSE)
        elif admission.has_more:
            alarm.set()
            return
        await pause_after(len(claims))
