"""How much work a node takes: never past its own capacity or a flow's limits."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.queue.admission import (
    CAPACITY,
    LARGEST_GRANT,
    PACING_TOLERANCE,
    DueFlow,
    Load,
    PacingEstimate,
    admit,
)
from app.domain.queue.work import Pool

NOW = 1000.0
seeded = settings(derandomize=True, database=None, deadline=None)

due_flows = st.tuples(
    st.integers(1, 12), st.sampled_from(Pool), st.sampled_from("abcdef"), st.integers(1, 400)
).map(lambda fields: DueFlow(*fields))


def sizes(admission):
    return {(grant.flow_id, grant.pool): grant.size for grant in admission.grants}


@seeded
@given(st.lists(due_flows, max_size=40, unique_by=lambda due: (due.flow_id, due.pool)))
def test_grants_stay_within_every_bound(waiting):
    granted = sizes(admit(waiting, Load(), NOW))

    for due in waiting:
        in_pool = [other for other in waiting if other.pool is due.pool]
        capacity = CAPACITY[due.pool]
        assert granted.get((due.flow_id, due.pool), 0) <= min(due.waiting, capacity.flow)
        assert sum(granted.get((o.flow_id, o.pool), 0) for o in in_pool) <= capacity.pool
        assert (
            sum(granted.get((o.flow_id, o.pool), 0) for o in in_pool if o.origin == due.origin)
            <= capacity.origin
        )


def test_a_flow_that_fills_its_share_leaves_room_for_another_at_the_same_origin():
    busy, other = DueFlow(1, Pool.SUBMIT, "a", 400), DueFlow(2, Pool.SUBMIT, "a", 1)
    load = Load()
    load.add(busy, CAPACITY[Pool.SUBMIT].flow)

    admission = admit([busy, other], load, NOW)

    assert (sizes(admission), admission.blocked) == ({(2, Pool.SUBMIT): 1}, True)


@pytest.mark.parametrize(
    ("waiting", "running", "granted", "has_more"),
    [(400, 0, LARGEST_GRANT, True), (100, 0, 100, False), (400, CAPACITY[Pool.POLL].flow - 5, 5, False)],
)
def test_a_backlog_is_taken_a_batch_at_a_time_while_there_is_room(waiting, running, granted, has_more):
    due, load = DueFlow(1, Pool.POLL, "a", waiting), Load()
    load.add(due, running)

    admission = admit([due], load, NOW)

    assert (sizes(admission), admission.has_more) == ({(1, Pool.POLL): granted}, has_more)


def fill(load, pool, team_id, weight=1):
    """Gives a team all that it can get, over many keys and origins."""
    greedy = [DueFlow(flow, pool, f"o{flow}", 400, weight, team_id=team_id) for flow in range(40)]
    while grants := admit(greedy, load, NOW).grants:
        for grant in grants:
            load.add(greedy[grant.flow_id], grant.size * weight)


@pytest.mark.parametrize(("pool", "weight"), [*((pool, 1) for pool in Pool), (Pool.SUBMIT, 100)])
def test_a_team_with_many_keys_and_origins_leaves_room_for_another(pool, weight):
    load = Load()
    fill(load, pool, 1, weight)

    [grant] = admit([DueFlow(99, pool, "o1", 400, team_id=2)], load, NOW).grants

    assert grant.size >= min(LARGEST_GRANT, CAPACITY[pool].pool // 10)


@pytest.mark.parametrize("pool", Pool)
def test_a_team_gets_a_call_however_many_others_are_busy(pool):
    load = Load()
    for team_id in range(1, 12):
        fill(load, pool, team_id)

    assert sizes(admit([DueFlow(99, pool, "o1", 1, team_id=50)], load, NOW)) == {(99, pool): 1}


def test_a_team_that_fills_an_origin_leaves_it_open_to_another():
    load = Load()
    for flow in (1, 2):
        load.add(DueFlow(flow, Pool.SUBMIT, "a", 1, team_id=1), CAPACITY[Pool.SUBMIT].origin // 2)
    waiting = [DueFlow(3, Pool.SUBMIT, "a", 5, team_id=1), DueFlow(4, Pool.SUBMIT, "a", 5, team_id=2)]

    assert sizes(admit(waiting, load, NOW)) == {(4, Pool.SUBMIT): 5}


def test_large_bodies_are_taken_a_few_at_a_time():
    assert sizes(admit([DueFlow(1, Pool.SUBMIT, "a", 100, weight=96)], Load(), NOW)) == {(1, Pool.SUBMIT): 2}


@pytest.mark.parametrize(("in_flight", "expected"), [(0, 3), (2, 1), (3, 0), (7, 0)])
def test_submits_fill_only_the_free_slots(in_flight, expected):
    due = DueFlow(1, Pool.SUBMIT, "a", 50, version=4, max_in_flight=3, in_flight=in_flight)

    assert sizes(admit([due], Load(), NOW)).get((1, Pool.SUBMIT), 0) == expected


@seeded
@given(
    st.integers(1, 200),
    st.lists(st.floats(0.001, 0.5), min_size=20, max_size=60),
    st.floats(0, 1),
    st.integers(0, 5),
)
def test_no_second_holds_more_calls_than_the_rate_however_late_each_starts(rate, pauses, lead, misses):
    estimate = PacingEstimate(lead, misses)
    now, next_slot_at, slots = NOW, 0, []
    for pause in pauses:
        waiting = [
            DueFlow(1, pool, "a", 300, 1, 0, None, 0, rate, next_slot_at) for pool in (Pool.SUBMIT, Pool.POLL)
        ]
        admission = admit(waiting, Load(), now, {1: estimate})
        slots += [g.first_slot_at + n * g.spacing for g in admission.grants for n in range(g.size)]
        now, next_slot_at = now + pause, admission.next_slots.get(1, next_slot_at)

    assert slots == sorted(slots)
    assert all(
        later - (first + PACING_TOLERANCE + estimate.slack) > 1
        for first, later in zip(slots, slots[rate:], strict=False)
    )
