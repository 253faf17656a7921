"""The claims that this node holds, from their lease until their outcome is committed."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import NamedTuple

from app.domain.admission import Load
from app.domain.statuses import FINAL
from app.domain.work import Claim, Outcome, Step
from app.engine import runner
from app.engine.attempt import Tools
from app.engine.committer import Committer
from app.store.database import DatabaseUnavailable


class _Held(NamedTuple):
    since: float
    running: asyncio.Task[None]


class Holdings:
    def __init__(self, tools: Tools) -> None:
        self._tools = tools
        self._held: dict[Claim, _Held] = {}
        self._none_held = asyncio.Event()
        self._none_held.set()
        self.committer = Committer(tools.store, self._release)
        self.load = Load()
        self.others_wait = False
        """Some work waits for one of these claims to end."""

    def start(self, claim: Claim) -> None:
        self._held[claim] = _Held(time.monotonic(), asyncio.create_task(self._run(claim)))
        self._none_held.clear()
        self.load.add(claim, claim.weight)

    async def _run(self, claim: Claim) -> None:
        try:
            outcome = await runner.run(self._tools, claim)
        except asyncio.CancelledError:
            if claim.step is Step.SUBMIT:
                raise  # It may have been sent, so its lease must run out.
            outcome = runner.handed_back(claim, self._tools.store.clock.now())
        claim.body = None
        self.committer.add(outcome)

    def _release(self, outcomes: Sequence[Outcome]) -> None:
        alarm = self._tools.store.alarm
        for outcome in outcomes:
            del self._held[outcome.claim]
            self.load.add(outcome.claim, -outcome.claim.weight)
            if self.others_wait or outcome.changes.get("status") in FINAL:
                alarm.set()
            elif outcome.next_step:
                alarm.set(outcome.due_at)
        if not self._held:
            self._none_held.set()

    async def keep_leases(self) -> None:
        seconds = self._tools.limits.lease_seconds
        while True:
            await asyncio.sleep(seconds / 4)
            aging = [
                claim for claim, held in self._held.items() if held.since < time.monotonic() - seconds / 4
            ]
            with contextlib.suppress(DatabaseUnavailable):
                self._abandon(await self._tools.store.queue.renew(aging, seconds) if aging else [])

    def _abandon(self, claims: Sequence[Claim]) -> None:
        """Only a submit's answer is worth waiting for when its task is no longer ours."""
        for claim in claims:
            if claim in self._held and claim.step is not Step.SUBMIT:
                self._held[claim].running.cancel()

    async def drain(self, patience: float) -> None:
        """Lets every submit finish. Other calls can be made again, so they get only `patience` seconds."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._none_held.wait(), patience)
        self._abandon(list(self._held))
        await self._none_held.wait()

    async def drop(self) -> None:
        running = [held.running for held in self._held.values()]
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)
