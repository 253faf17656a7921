"""The first page: how things stand, and what needs a look."""

from datetime import UTC, datetime

from starlette.responses import Response

from app.dashboard import chart, formats, groups
from app.dashboard.page_requests import Visit, page
from app.domain.statuses import WebhookStatus
from app.domain.tasks.task import Task
from app.store.tasks.read import TaskFilter
from app.store.tasks.stats import Backlog

_LISTED = 4


async def _newest(visit: Visit, wanted: TaskFilter, limit: int = _LISTED) -> list[Task]:
    return (await visit.services.store.tasks.page(visit.team_id, wanted, limit)).tasks


async def _failing_webhooks(visit: Visit, backlog: Backlog) -> list[Task]:
    found = []
    if backlog.webhooks_failed:
        found += await _newest(visit, TaskFilter(webhook_statuses=[WebhookStatus.FAILED]))
    if backlog.webhooks_retrying:
        pending = await _newest(visit, TaskFilter(webhook_statuses=[WebhookStatus.PENDING]), 100)
        found += [task for task in pending if task.webhook_attempts]
    return sorted(found, key=lambda task: task.created_at, reverse=True)[:_LISTED]


async def _default_period(visit: Visit) -> str:
    """A day would squeeze a newcomer's first tasks into one bar."""
    older = TaskFilter(created_before=groups.start_of("30m"))
    return "24h" if await visit.services.store.tasks.count(visit.team_id, older, 1) else "30m"


async def overview(visit: Visit) -> Response:
    store, summary = visit.services.store, visit.services.views.summary
    chosen = visit.query.get("period", "").strip().lower() or await _default_period(visit)
    period = await store.stats.period(visit.team_id, groups.start_of(chosen))
    backlog = await store.stats.backlog(visit.team_id)
    return visit.show(
        "overview.html",
        groups=groups,
        chosen=chosen,
        period=period,
        backlog=backlog,
        chart=chart.lay_out(period),
        stack=chart.STACK,
        providers=sorted(
            period.by_provider.items(), key=lambda item: (-item[1].by_status.total(), item[0] or "")
        ),
        running=map(summary, await _newest(visit, TaskFilter(statuses=groups.IN_FLIGHT.statuses))),
        failing=map(summary, await _failing_webhooks(visit, backlog)),
        has_tasks=bool(period.by_time or await store.tasks.count(visit.team_id, TaskFilter(), 1)),
        has_simulator=bool(visit.simulator_url),
    )


async def redeliver_failed(visit: Visit) -> Response:
    count = await visit.services.store.controls.redeliver_failed(
        visit.team_id, datetime.fromtimestamp(0, UTC)
    )
    return visit.go_to("/dashboard", f"Queued {formats.plural(count, 'webhook')} again.")


routes = [page("/dashboard", overview), page("/dashboard/webhooks/redeliver", redeliver_failed, "POST")]
