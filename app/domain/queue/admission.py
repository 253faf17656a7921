"""Decides how much of the due work a node takes now: first by its own capacity, then by each flow's limits.

A flow is the tasks that share limits: by default, a team's tasks with one provider key.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from app.domain.polling.backoff import doubling
from app.domain.queue.work import Claim, Pool

# Paced calls are spaced 15% wider than the limit asks, and one that cannot start within half of that
# margin is handed back. The other half absorbs the network's jitter, so no second holds too many.
PACING_MARGIN = 1.15
PACING_TOLERANCE = 0.075
_PACING_HORIZON = 0.15
# After a 429, submits go one at a time for this long, to find the provider's limit gently.
_PROBE_SECONDS = 10
_PROBE_GAP = 0.05
_MISSES_BEFORE_SLACK = 3
_FIRST_SLACK = 0.1
_MOST_SLACK = 30
# Of what the other teams leave free in a pool, one team may take this much.
TEAM_SHARE = 0.75


class Capacity(NamedTuple):
    """The most calls at once on one node. No origin or flow can fill its whole pool."""

    pool: int
    origin: int
    """Counted for each team, so that no team can fill an origin that another needs."""
    flow: int


CAPACITY = {
    Pool.POLL: Capacity(2048, 512, 384),
    Pool.SUBMIT: Capacity(1024, 256, 192),
    Pool.DELIVER: Capacity(512, 160, 128),
    Pool.SAVE: Capacity(48, 32, 24),
}
# Less than a flow's capacity, so that the database leases its next batch while the node works on this one.
LARGEST_GRANT = 128
LARGEST_POOL = max(capacity.pool for capacity in CAPACITY.values())
# A submit takes one more unit of capacity for each of these, which bounds the bodies in memory.
BYTES_PER_WEIGHT = 256 * 1024


class DueFlow(NamedTuple):
    """The due work of one flow in one pool, with the flow's limits and state."""

    flow_id: int
    pool: Pool
    origin: str
    waiting: int
    weight: int = 1
    version: int | None = None
    max_in_flight: int | None = None
    in_flight: int = 0
    requests_per_second: float | None = None
    next_slot_at: float = 0
    held_until: float = 0
    submits_held_until: float = 0
    has_more: bool = False
    """Many flows are waiting, so this one was not counted to its end."""
    team_id: int = 0


class PacingEstimate(NamedTuple):
    """What a node has learnt about starting a flow's calls on time under its requestsPerSecond."""

    lead: float = 0
    """Seconds from a lease until its call can begin, as when a credential is read from a distant database."""
    misses: int = 0
    """Tries in a row that missed their slot."""
    learnt_at: float = 0

    @property
    def slack(self) -> float:
        """Widens each slot, and the gap after it, until even an overloaded node meets one."""
        if self.misses < _MISSES_BEFORE_SLACK:
            return 0
        return doubling(self.misses - _MISSES_BEFORE_SLACK + 1, _FIRST_SLACK, _MOST_SLACK)


class Grant(NamedTuple):
    """Permission to lease up to `size` rows of one flow in one pool."""

    flow_id: int
    pool: Pool
    size: int
    version: int | None
    """For a limited flow: the grant holds only if no other node has changed the flow since."""
    first_slot_at: float
    spacing: float
    estimate: PacingEstimate = PacingEstimate()


_Bound = tuple[object, ...]


def _bounds(work: Claim | DueFlow) -> tuple[_Bound, _Bound, _Bound, _Bound]:
    """The pool, the team, the origin and the flow that the work counts against."""
    pool, team = work.pool, work.team_id
    return (pool,), (pool, team), (pool, team, work.origin), (pool, team, work.flow_id)


class Load:
    """The calls under way on this node."""

    def __init__(self) -> None:
        self._used: Counter[_Bound] = Counter()

    def __bool__(self) -> bool:
        return bool(self._used)

    def copy(self) -> "Load":
        load = Load()
        load._used = self._used.copy()
        return load

    def add(self, work: Claim | DueFlow, units: int) -> None:
        for key in _bounds(work):
            self._used[key] += units
            if not self._used[key]:
                del self._used[key]

    def of_team_and_flow(self, due: DueFlow) -> tuple[int, int]:
        _, team, _, flow = _bounds(due)
        return self._used[team], self._used[flow]

    def room(self, due: DueFlow, unserved: Counter[_Bound]) -> int:
        """How many rows fit in the flow's fair share. `unserved` counts the flows still to get theirs."""
        capacity, used = CAPACITY[due.pool], self._used
        pool, team, origin, flow = _bounds(due)
        teams_limit = math.floor(TEAM_SHARE * (capacity.pool - used[pool] + used[team]))
        units = min(
            math.ceil((capacity.pool - used[pool]) / unserved[pool]),
            math.ceil((teams_limit - used[team]) / unserved[team]),
            math.ceil((capacity.origin - used[origin]) / unserved[origin]),
            capacity.flow - used[flow],
        )
        # However full the others have made the pool, a team with no call under way gets one.
        return max(1, units // _weight(due)) if units > 0 or not used[team] else 0


def _weight(due: DueFlow) -> int:
    return due.weight if due.pool is Pool.SUBMIT else 1


@dataclass(slots=True)
class Admission:
    grants: list[Grant] = field(default_factory=list)
    next_slots: dict[int, float] = field(default_factory=dict)
    """For each paced flow, the first slot after those that were granted."""
    look_again_at: float = math.inf
    blocked: bool = False
    """Some work waits for a call or a job to end."""
    has_more: bool = False
    """More work could start at once, so the dispatcher should look again."""
    held_back: list[DueFlow] = field(default_factory=list)
    """The flows that got less than they had due, because of a limit, a 429 or a lack of room."""


def admit(
    due_flows: list[DueFlow], running: Load, now: float, estimates: Mapping[int, PacingEstimate] | None = None
) -> Admission:
    admission, load = Admission(), running.copy()
    unserved = Counter(bound for due in due_flows for bound in _bounds(due))
    # Polls first, so that open jobs get a flow's request slots before new submits do.
    order = list(Pool)
    for due in sorted(
        due_flows, key=lambda it: (order.index(it.pool), load.of_team_and_flow(it), it.waiting)
    ):
        room = load.room(due, unserved)
        unserved.subtract(_bounds(due))
        admission.blocked |= room < due.waiting
        wanted = min(due.waiting, LARGEST_GRANT)
        grant = _within_limits(due, min(wanted, room), now, admission, estimates or {})
        if grant.size < wanted:
            admission.held_back.append(due)
        if grant.size:
            admission.grants.append(grant)
            load.add(due, grant.size * _weight(due))
        admission.has_more |= grant.size == LARGEST_GRANT or (due.has_more and grant.size == due.waiting)
    return admission


def _within_limits(
    due: DueFlow, size: int, now: float, admission: Admission, estimates: Mapping[int, PacingEstimate]
) -> Grant:
    def look_again(at: float) -> None:
        admission.look_again_at = min(admission.look_again_at, at)

    grant = Grant(due.flow_id, due.pool, size, None, now, 0)
    if due.pool not in (Pool.POLL, Pool.SUBMIT):
        return grant
    is_submit = due.pool is Pool.SUBMIT
    held_until = max(due.held_until, due.submits_held_until if is_submit else 0)
    if held_until > now:
        look_again(held_until)
        return grant._replace(size=0)
    if is_submit and now < due.submits_held_until + _PROBE_SECONDS and size > 1:
        look_again(now + _PROBE_GAP)
        grant = grant._replace(size=1)
    if is_submit and due.max_in_flight is not None:
        free = max(0, due.max_in_flight - due.in_flight)
        admission.blocked |= free < grant.size
        grant = grant._replace(size=min(grant.size, free), version=due.version)
    if due.requests_per_second is None or not grant.size:
        return grant
    estimate = estimates.get(due.flow_id, PacingEstimate())
    spacing = PACING_MARGIN / due.requests_per_second + estimate.slack
    first = max(now + estimate.lead, admission.next_slots.get(due.flow_id, due.next_slot_at))
    # A node that needs a lead also takes that much longer to come back for more.
    ahead = 2 * estimate.lead + _PACING_HORIZON
    size = min(grant.size, max(0, math.floor((now + ahead - first) / spacing) + 1))
    if size:
        admission.next_slots[due.flow_id] = first + size * spacing
    if size < due.waiting:
        look_again(first + size * spacing - ahead + _PACING_HORIZON / 2)
    return Grant(due.flow_id, due.pool, size, due.version, first, spacing, estimate)
