"""How long the jobs of one team, endpoint and model take, and whether their callbacks arrive.

A poll shows only that a job ended since the poll before. So each job is counted in a histogram of
durations as a range, not as a point, and older jobs count for less and less.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from operator import attrgetter
from typing import Any, NamedTuple, Self

VERSION = 1
# The bins' edges in seconds, 6% apart, up to five days. Changing them needs a new VERSION.
EDGES = (0.0, *(0.125 * 2 ** (step / 12) for step in range(262)))
_BINS = len(EDGES) - 1
# One job's weight. Weights are stored as whole numbers, which keeps them short.
_JOB = 10_000
_MAX_WEIGHT = 10**15
# However long ago they ran, earlier jobs together count as this many. More is steadier but slower to adapt.
_REMEMBERED_JOBS = 16
# Weight beyond that fades over this many job durations. Forgetting by count alone would leave, after a
# burst, only its last jobs to end, which are its longest.
_FADE_DURATIONS = 3
_MIN_JOBS = 2.5
# How far a range is spread evenly, and not as earlier jobs were. Without it, no new duration is found.
_EVEN_SHARE = 0.1
# Nodes report in batches, so jobs may be learnt this many seconds out of order.
_MAX_DISORDER = 60
# A confirmed callback adds 1 to the score. So three in a row earn trust, and two missing in a row end it.
_MISSED_PENALTY, _TRUSTED_SCORE, _MAX_SCORE = 2, 3, 5


class FinishedJob(NamedTuple):
    """What the polls showed of one job. An age is in seconds since the provider accepted the job."""

    accepted_at: float
    # When the last poll that found it running was sent, or 0 if none did.
    running_age: float
    # When the poll that found it ended was sent.
    ended_age: float
    succeeded: bool = True
    resumed: bool = False
    has_callback: bool = False
    # When its latest callback arrived.
    callback_age: float | None = None

    @property
    def ended_at(self) -> float:
        return self.accepted_at + self.ended_age

    @property
    def is_usable(self) -> bool:
        """A failure says nothing of how long the work takes, and a resumed job's true age is unknown."""
        is_ordered = 0 <= self.running_age <= self.ended_age
        return self.succeeded and not self.resumed and is_ordered and math.isfinite(self.ended_at)

    @property
    def confirmed_callback_age(self) -> float | None:
        """A callback counts only if the next poll found the job ended, and only inside the polls' range."""
        if not self.has_callback or self.callback_age is None:
            return None
        if self.callback_age > self.running_age or self.running_age == 0:
            return max(0.0, min(self.ended_age, self.callback_age))
        return None


@dataclass(frozen=True)
class Durations:
    """`Durations()` has learnt nothing. Reuse an instance: it computes its tables once."""

    first_bin: int = 0
    weights: tuple[int, ...] = ()
    callback_score: int = 0
    updated_at: float = 0.0

    def learn(self, jobs: Iterable[FinishedJob]) -> Self:
        """The result of counting these jobs too. It is this same object if none of them is usable."""
        usable = sorted((job for job in jobs if job.is_usable), key=attrgetter("ended_at"))
        if not usable:
            return self
        weights = self._all_weights()
        score, updated_at = self.callback_score, min(self.updated_at, usable[0].ended_at + _MAX_DISORDER)
        # Old weights fade by giving each new job a larger one, which saves a pass over the bins per job.
        total, unit = sum(weights), float(_JOB)
        for job in usable:
            unit /= _retained(total / unit, job.ended_at - updated_at, job.ended_age)
            updated_at = max(updated_at, job.ended_at)
            if (callback_age := job.confirmed_callback_age) is not None:
                weights[_bin_of(callback_age)] += unit
                score = min(_MAX_SCORE, score + 1)
            else:
                _spread(weights, job.running_age, job.ended_age, unit, _EVEN_SHARE * (total + unit))
                score = max(0, score - _MISSED_PENALTY) if job.has_callback else score
            total += unit
            if unit > _MAX_WEIGHT or job is usable[-1]:
                scale = _JOB / unit
                weights, total, unit = [weight * scale for weight in weights], total * scale, _JOB
        used = [index for index, weight in enumerate(weights) if weight >= 1]
        return type(self)(used[0], tuple(map(int, weights[used[0] : used[-1] + 1])), score, updated_at)

    def to_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "firstBin": self.first_bin,
            "weights": list(self.weights),
            "callbackScore": self.callback_score,
            "updatedAt": self.updated_at,
        }

    @classmethod
    def from_json(cls, stored: object) -> Self:
        """Another version's value, or a damaged one, reads as nothing learnt: that costs only a few polls."""
        match stored:
            case {
                "version": version,
                "firstBin": int(first_bin),
                "weights": list(weights),
                "callbackScore": int(score),
                "updatedAt": float(updated_at) | int(updated_at),
            } if (
                version == VERSION
                and 0 <= first_bin <= _BINS - len(weights)
                and all(isinstance(weight, int) and 0 <= weight <= _MAX_WEIGHT for weight in weights)
                and 0 <= score <= _MAX_SCORE
                and abs(updated_at) < 1e12
            ):
                return cls(first_bin, tuple(weights), score, updated_at)
        return cls()

    @cached_property
    def is_known(self) -> bool:
        """Whether enough jobs were seen to time polls by them."""
        return sum(self.weights) >= _MIN_JOBS * _JOB

    @property
    def trusts_callbacks(self) -> bool:
        return self.is_known and self.callback_score >= _TRUSTED_SCORE

    @cached_property
    def ended_shares(self) -> tuple[float, ...]:
        """For each of `EDGES`, the share of jobs that have ended by that age. Needs `is_known`."""
        weights = self._all_weights()
        # Each bin lends to its neighbours, because a few dozen jobs leave gaps that mean nothing.
        before, after = [weights[0], *weights[:-1]], [*weights[1:], weights[-1]]
        smooth = (left + 2 * own + right for left, own, right in zip(before, weights, after, strict=True))
        sums = list(accumulate(smooth, initial=0.0))
        return tuple([part / sums[-1] for part in sums])

    @cached_property
    def median(self) -> float:
        return self.age_at(0.5)

    def share_at(self, age: float) -> float:
        """The share of jobs that have ended by this age."""
        index, shares = _bin_of(age), self.ended_shares
        part = min(1.0, (age - EDGES[index]) / (EDGES[index + 1] - EDGES[index]))
        return shares[index] + part * (shares[index + 1] - shares[index])

    def age_at(self, share: float) -> float:
        """The age by which this share of jobs, above 0 and up to 1, has ended."""
        shares = self.ended_shares
        index = bisect_left(shares, share) - 1
        part = (share - shares[index]) / (shares[index + 1] - shares[index])
        return EDGES[index] + part * (EDGES[index + 1] - EDGES[index])

    def _all_weights(self) -> list[float]:
        weights = [0.0] * _BINS
        weights[self.first_bin : self.first_bin + len(self.weights)] = self.weights
        return weights


def _bin_of(age: float) -> int:
    return bisect_right(EDGES, age, 1, _BINS) - 1


def _retained(jobs: float, elapsed: float, duration: float) -> float:
    """The share of their weight that earlier jobs keep when another ends, `elapsed` after the last."""
    if jobs <= _REMEMBERED_JOBS or elapsed <= 0:
        return 1.0
    return max(_REMEMBERED_JOBS / jobs, math.exp(-elapsed / (_FADE_DURATIONS * max(duration, EDGES[1]))))


def _spread(weights: list[float], start: float, end: float, weight: float, even_weight: float) -> None:
    """Adds `weight` to the bins from `start` to `end`, mostly where earlier jobs ended."""
    first, last = _bin_of(start), _bin_of(end)
    if first == last:
        weights[first] += weight
        return
    density = even_weight / (end - start)
    bins = zip(weights[first : last + 1], EDGES[first:], EDGES[first + 1 :], strict=False)
    shares = [
        (known / (high - low) + density) * ((end if end < high else high) - (start if start > low else low))
        for known, low, high in bins
    ]
    scale = weight / sum(shares)
    for index, share in enumerate(shares, first):
        weights[index] += share * scale
