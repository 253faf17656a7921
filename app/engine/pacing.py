"""Keeps calls to a flow's requestsPerSecond.

Each call gets a slot: a short time in which it must begin. The pacer learns how far ahead this node must plan
slots in order to meet them.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Sequence

from app.domain.queue.admission import PACING_TOLERANCE, Grant, PacingEstimate
from app.domain.queue.work import Claim, Pool, Slot
from app.store.queue.clock import Clock

_FLOWS_REMEMBERED = 10_000
_LEAD_MARGIN = 1.25
_FIRST_LEAD = 0.25
_LEAD_HALF_LIFE = 5


class Pacer:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.estimates: dict[int, PacingEstimate] = {}
        """By flow, the most recently used last."""

    def assign(self, claims: Sequence[Claim], grants: Sequence[Grant], planned_at: float) -> None:
        paced = {(grant.flow_id, grant.pool): grant for grant in grants if grant.spacing}
        used: Counter[tuple[int, Pool]] = Counter()
        for claim in claims:
            key = claim.flow_id, claim.pool
            if grant := paced.get(key):
                estimate = grant.estimate
                start = grant.first_slot_at + used[key] * grant.spacing
                tolerance = max(PACING_TOLERANCE, (grant.spacing - estimate.slack) * PACING_TOLERANCE / 2)
                end = start + tolerance + estimate.slack
                claim.paced = True
                claim.slot = Slot(start, end, planned_at, estimate.lead, estimate.misses)
                used[key] += 1

    async def meets_slot(self, claim: Claim, grace: float) -> bool:
        """Waits for the claim's slot. False if it has passed by more than `grace` seconds."""
        if (slot := claim.slot) is None:
            return True
        needed = max(0, self._clock.now() - grace - slot.planned_at) * _LEAD_MARGIN
        await asyncio.sleep(slot.start - self._clock.now())
        is_met = self._clock.now() <= slot.end + grace

        known, now = self.estimates.pop(claim.flow_id, PacingEstimate()), time.monotonic()
        # The lead at most doubles from one try to the next, so that one long pause does not set it.
        fading = 0.5 ** min(1, (now - known.learnt_at) / _LEAD_HALF_LIFE)
        lead = max(min(needed, 2 * slot.lead + _FIRST_LEAD), known.lead * fading)
        self.estimates[claim.flow_id] = PacingEstimate(lead, 0 if is_met else slot.misses + 1, now)
        if len(self.estimates) > _FLOWS_REMEMBERED:
            del self.estimates[next(iter(self.estimates))]
        return is_met
