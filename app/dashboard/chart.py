"""Lays out the stacked bars of tasks over time, in percent of the plot, so that it fits any width."""

from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import NamedTuple

from app.dashboard.groups import CANCELLED, COMPLETED, FAILED, IN_FLIGHT, WAITING, Group
from app.services.stats import Period

STACK = (COMPLETED, FAILED, CANCELLED, IN_FLIGHT, WAITING)
_GRID_STEPS = 4
_TIME_LABELS = 7
# A segment is at least this tall, in percent, so that one failure among thousands is still visible.
_THINNEST = 1.0


class Segment(NamedTuple):
    group: Group
    tasks: int
    top: float
    height: float


class Bar(NamedTuple):
    start: datetime
    end: datetime
    left: float
    segments: list[Segment]


class Chart(NamedTuple):
    bars: list[Bar]
    bar_width: float
    grid: list[tuple[int, float]]
    """Each grid line's task count, and its distance from the top."""
    labelled: list[Bar]
    shows_days: bool


def _grid_step(tallest: int) -> int:
    steps: Iterator[int] = (
        round_number * 10**power // 10 for power in count() for round_number in (10, 15, 20, 30, 40, 50, 80)
    )
    return next(step for step in steps if step * _GRID_STEPS >= tallest)


def _segments(by_status: Counter[str], ceiling: int) -> list[Segment]:
    segments, top = [], 100.0
    for group in STACK:
        if tasks := group.among(by_status):
            height = max(_THINNEST, 100 * tasks / ceiling)
            top -= height
            segments.append(Segment(group, tasks, round(top, 2), round(height, 2)))
    return segments


def lay_out(period: Period) -> Chart:
    size = period.bucket_seconds
    # The database's buckets start at midnight UTC, as Unix time does.
    first, last = (int(moment.timestamp()) // size for moment in (period.since, period.until))
    starts = [datetime.fromtimestamp(number * size, UTC) for number in range(first, max(first, last) + 1)]
    step = _grid_step(max((counter.total() for counter in period.by_time.values()), default=0))
    width = 100 / len(starts)
    bars = [
        Bar(
            start,
            start + timedelta(seconds=size),
            round(index * width, 3),
            _segments(period.by_time.get(start, Counter()), step * _GRID_STEPS),
        )
        for index, start in enumerate(starts)
    ]
    grid = [(step * line, 100 - 100 * line / _GRID_STEPS) for line in range(_GRID_STEPS + 1)]
    every = next(n for n in (1, 2, 5, 6, 8, 10, 12, len(bars)) if n * _TIME_LABELS >= len(bars) - 1)
    labelled = [bar for number, bar in enumerate(bars, first) if number % every == 0 and 3 < bar.left < 96]
    return Chart(bars, round(width, 3), grid, labelled, size > 3600)
