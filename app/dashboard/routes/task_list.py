"""The list of tasks: filters, search, and actions on several at once."""

import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from urllib.parse import urlencode

from starlette.responses import Response

from app.dashboard import formats, groups
from app.dashboard.page_requests import Visit, page
from app.dashboard.routes.sign_in import own_path
from app.domain.errors import Conflict, InvalidInput, NotFound
from app.domain.tasks.metadata_search import metadata_term
from app.web.queries import cursor_after, read_list_query
from app.services.read import checked_task_id
from app.store.tasks.read import COUNT_CAP, Page, TaskFilter

PAGE_SIZE = 50
_PATH = "/dashboard/tasks"
_HAVE_CONTROLS = ("q", "period", "status", "provider", "webhookStatus", "cursor")


def _meanings(text: str, within: TaskFilter) -> Iterator[TaskFilter]:
    """What a search may mean, the likeliest first. Each is an exact match that an index serves."""
    with suppress(NotFound):
        yield replace(within, ids=[checked_task_id(text)])
    if pair := re.fullmatch(r"(?:metadata\.)?([^=]+)=(.*)", text):
        term = metadata_term(pair[1].strip(), pair[2].strip().strip('"'))
        yield replace(within, metadata_terms=[*within.metadata_terms, term])
    yield replace(within, provider_job_ids=[text])
    yield replace(within, models=[text])
    if not within.providers or text.lower() in within.providers:
        yield replace(within, providers=[text.lower()])


async def _searched(visit: Visit, text: str, within: TaskFilter) -> TaskFilter | None:
    tasks = visit.services.store.tasks
    for meaning in _meanings(text, within):
        if await tasks.count(visit.team_id, meaning, 1):
            return meaning
    keyed = await tasks.by_idempotency_key(visit.team_id, text)
    return replace(within, ids=[keyed[0]]) if keyed else None


async def list_tasks(visit: Visit) -> Response:
    """Takes the filters of GET /v1/tasks, and `q` and `period`."""
    given = [(name, value.strip()) for name, value in visit.query.multi_items() if value.strip()]
    own = dict(given)
    query, within = read_list_query(pair for pair in given if pair[0] not in ("q", "period"))
    if "period" in own and not within.created_after:
        within.created_after = groups.start_of(own["period"].lower())
    wanted = await _searched(visit, own["q"].strip("\"'"), within) if "q" in own else within
    found = Page([], 0, False)
    if wanted:
        found = await visit.services.store.tasks.page(visit.team_id, wanted, PAGE_SIZE, 0, query.position)

    def link(**changes: str | None) -> str:
        kept = [(name, value) for name, value in given if name not in (*changes, "cursor")]
        pairs = kept + [(name, value) for name, value in changes.items() if value]
        return f"{_PATH}?{urlencode(pairs, safe=',:')}" if pairs else _PATH

    return visit.show(
        "tasks.html",
        groups=groups,
        tasks=list(map(visit.services.views.summary, found.tasks)),
        total=f"Over {COUNT_CAP:,} tasks" if found.total > COUNT_CAP else formats.plural(found.total, "task"),
        older=link(cursor=cursor_after(found.tasks[-1])) if found.has_more and found.tasks else None,
        here=link(cursor=query.cursor),
        link=link,
        is_filtered=bool(given),
        statuses=",".join(query.status),
        providers=[("", "All providers"), *sorted((t.id, t.id) for t in visit.services.catalogue)],
        periods=[("", "Any time"), *((name, label) for name, (label, _) in groups.PERIODS.items())],
        chosen_providers=within.providers,
        other_filters=[(name, value) for name, value in given if name not in _HAVE_CONTROLS],
    )


async def _each_selected(visit: Visit, act: Callable[[int, str], Awaitable[None]]) -> tuple[int, int]:
    """How many it was done to, and how many it did not apply to."""
    selected, done = dict.fromkeys(visit.form.getlist("id")), 0
    if not selected:
        raise InvalidInput.of("", "Select at least one task.")
    for task_id in selected:
        with suppress(Conflict, NotFound):
            await act(visit.team_id, checked_task_id(task_id))
            done += 1
    return done, len(selected) - done


def _back(visit: Visit, notice: str) -> Response:
    return visit.go_to(own_path(visit.form.get("next", ""), _PATH), notice)


async def cancel_selected(visit: Visit) -> Response:
    done, left = await _each_selected(visit, visit.services.store.controls.cancel)
    rest = f" {left} had already ended." if left else ""
    return _back(visit, f"Cancelled {formats.plural(done, 'task')}.{rest}")


async def redeliver_selected(visit: Visit) -> Response:
    done, left = await _each_selected(visit, visit.services.store.controls.redeliver)
    rest = f" {formats.plural(left, 'task')} had none to send." if left else ""
    return _back(visit, f"Queued {formats.plural(done, 'webhook')} again.{rest}")


routes = [
    page(_PATH, list_tasks),
    page(f"{_PATH}/cancel", cancel_selected, "POST"),
    page(f"{_PATH}/redeliver", redeliver_selected, "POST"),
]
