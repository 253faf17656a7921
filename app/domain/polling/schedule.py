"""When a job is polled next, and when it is likely to end. An age is in seconds since it was accepted."""

import math
from bisect import bisect_right

from app.domain.polling.durations import EDGES, Durations

# The longest that a lost callback can go unnoticed.
SAFETY_NET = 30.0
# A poll is due once the wait, times the chance that the job ended during it, reaches this many seconds
# plus this share of the job's age. Lower values find the end sooner and cost more polls.
_POLL_COST, _POLL_COST_PER_SECOND = 0.08, 0.004
# The share of jobs taken to outlast all that were seen. It makes polls back off after the likely end.
_OUTLIERS = 0.02
# A callback is overdue when the job is this much older than all but the outliers.
_OVERDUE = 1.25
_SECONDS_BETWEEN_WAKES = 1.0


def next_poll_wait(
    age: float,
    *,
    min_interval: float | None,
    interval: float,
    max_interval: float | None,
    learnt: Durations,
    has_callback: bool = False,
    was_woken: bool = False,
) -> float:
    """Seconds from a poll that was sent at `age` to the next one. Age 0 gives the wait for the first.

    `min_interval` is None for a task that sets `interval` alone, which is polled exactly so.
    `was_woken` says that a callback or a list brought that poll forward.
    """
    age = max(0.0, age)
    # With `max_interval`, a tenth of the job's age: the end is then seen at most 10% late.
    longest = max(interval, min(max_interval or 0, age / 10))
    if min_interval is None:
        return longest
    if was_woken and age > _SECONDS_BETWEEN_WAKES:
        # A provider may call back a moment before its status changes. Earlier calls only say "started".
        longest, has_callback = min(longest, _SECONDS_BETWEEN_WAKES), False
    # What is learnt never makes a wait longer than `longest`, because any job may be unlike the others.
    if not learnt.is_known:
        wait = min(longest, age / 2)
    else:
        wait = _learnt_wait(learnt, age, longest if age < learnt.median else min(longest, age / 2))
    if has_callback and learnt.trusts_callbacks:
        overdue = _OVERDUE * learnt.age_at(1 - _OUTLIERS)
        wait = max(wait, min(SAFETY_NET, max(overdue - age, age)))
    return max(min_interval, wait)


def least_wait_when_woken(min_interval: float | None, was_woken: bool) -> float:
    """How soon after a poll a callback or a list may cause the next one. They cause one a second at most."""
    if min_interval is None:
        return _SECONDS_BETWEEN_WAKES
    return max(min_interval, _SECONDS_BETWEEN_WAKES if was_woken else 0)


def expected_at(accepted_at: float, age: float, learnt: Durations) -> float | None:
    """When half of the jobs still running at this age have ended. None if too few like it were seen."""
    if not learnt.is_known:
        return None
    ended = learnt.share_at(max(0.0, age))
    return accepted_at + learnt.age_at((1 + ended) / 2) if ended < 1 - _OUTLIERS else None


def _learnt_wait(learnt: Durations, age: float, longest: float) -> float:
    """The shortest wait after which a poll is worth its cost, up to `longest`."""
    shares, ended = learnt.ended_shares, learnt.share_at(age)
    cost = (_POLL_COST + _POLL_COST_PER_SECOND * age) * (1 - ended + _OUTLIERS)
    for index in range(max(bisect_right(EDGES, age), learnt.first_bin), len(EDGES)):
        wait, chance = EDGES[index] - age, shares[index] - ended
        if wait * chance >= cost:
            # Within this bin the chance is `base + slope * wait`, which makes a quadratic equation.
            slope = (shares[index] - shares[index - 1]) / (EDGES[index] - EDGES[index - 1])
            base = chance - slope * wait
            return min(longest, 2 * cost / (base + math.sqrt(base * base + 4 * slope * cost)))
        if wait >= longest:
            break
    return longest
