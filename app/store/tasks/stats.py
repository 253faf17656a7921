"""Counts and durations, for /v1/stats, /metrics and the dashboard."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import func, select, text

from app.domain.statuses import UNFINISHED, WebhookStatus
from app.store.postgres.database import Database
from app.store.postgres.tables import NOW, tasks

_BUCKETS = 48
_BUCKET_SECONDS = (60, 300, 900, 1800, 3600, 4 * 3600, 12 * 3600, 24 * 3600)

# One pass over the period's tasks, summed three ways.
_PERIOD = text("""
    WITH period AS MATERIALIZED (
        SELECT provider, status,
            date_bin(make_interval(secs => :bucket), created_at, timestamptz '2000-01-01 00:00Z') AS bucket,
            CASE WHEN status = 'completed' THEN date_part('epoch', completed_at - started_at) END AS seconds
        FROM pollrelay.tasks WHERE team_id = :team_id AND created_at >= :since
    )
    SELECT 'counts', provider, status, bucket, count(*), NULL::float8[]
    FROM period GROUP BY provider, status, bucket
    UNION ALL
    SELECT CASE grouping(provider) WHEN 0 THEN 'provider' ELSE 'all' END, provider, NULL, NULL, count(*),
        percentile_cont(ARRAY[0.5, 0.95, 1]) WITHIN GROUP (ORDER BY seconds)
    FROM period WHERE seconds IS NOT NULL GROUP BY ROLLUP (provider)
""")


class Durations(NamedTuple):
    """Seconds from submit to completion."""

    median: float
    p95: float
    longest: float


@dataclass(slots=True)
class Tally:
    by_status: Counter[str] = field(default_factory=Counter)
    durations: Durations | None = None


class Backlog(NamedTuple):
    by_status: Counter[str]
    webhooks_pending: int
    webhooks_retrying: int
    """Pending, and failed at least once."""
    webhooks_failed: int


@dataclass(slots=True)
class Period:
    """The tasks created since a time."""

    since: datetime
    until: datetime
    bucket_seconds: int
    overall: Tally = field(default_factory=Tally)
    by_provider: dict[str | None, Tally] = field(default_factory=dict)
    by_time: dict[datetime, Counter[str]] = field(default_factory=dict)


class Stats:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def period(self, team_id: int, since: datetime | None = None) -> Period:
        [(now,)] = await self._database.read(select(NOW))
        since = since or now - timedelta(hours=24)
        wanted = (now - since).total_seconds() / _BUCKETS
        bucket = next((size for size in _BUCKET_SECONDS if size >= wanted * 0.99), _BUCKET_SECONDS[-1])
        period = Period(since, now, bucket)
        rows = await self._database.read(
            _PERIOD, {"team_id": team_id, "since": since, "bucket": float(bucket)}
        )
        for kind, provider, status, at, count, seconds in rows:
            tally = period.overall if kind == "all" else period.by_provider.setdefault(provider, Tally())
            if kind != "counts":
                tally.durations = seconds and Durations(*seconds)
                continue
            for counter in (
                tally.by_status,
                period.overall.by_status,
                period.by_time.setdefault(at, Counter()),
            ):
                counter[status] += count
        return period

    async def backlog(self, team_id: int | None, with_finished: bool = False) -> Backlog:
        """Counts tasks and webhooks of any age, for one team or, with None, for all."""
        own = [] if team_id is None else [tasks.c.team_id == team_id]
        statuses = select(tasks.c.status, func.count()).where(*own).group_by(tasks.c.status)
        rows = await self._database.read(
            statuses if with_finished else statuses.where(tasks.c.status.in_(UNFINISHED))
        )
        pending = tasks.c.webhook_status == WebhookStatus.PENDING
        failed = tasks.c.webhook_status == WebhookStatus.FAILED
        counts = [func.count().filter(c) for c in (pending, pending & (tasks.c.webhook_attempts > 0), failed)]
        [webhooks] = await self._database.read(select(*counts).where(*own, pending | failed))
        return Backlog(Counter({row[0]: row[1] for row in rows}), *webhooks)
