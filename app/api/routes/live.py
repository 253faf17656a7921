"""Getting a task, waiting on it and streaming it, with an API key or its read token."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Self

import orjson
from fastapi import APIRouter, Request, Response
from sse_starlette import EventSourceResponse

from app.api.openapi import schemas
from app.api.openapi.declarations import documented
from app.capacity import OverBudget, SubprocessDied
from app.domain.errors import Refusal, Unauthorized
from app.domain.safety.signatures import same
from app.domain.tasks.task import Task
from app.domain.tasks.views import View
from app.services.large_bodies import SECONDS_OF_SILENCE, around_body, echo_of, spliced, task_response
from app.web.queries import GetQuery, ReadTokenQuery
from app.services import Services, services_of
from app.services.read import checked_task_id
from app.store.postgres.database import DatabaseUnavailable
from app.store.tasks.request_bodies import Loaded
from app.web.requests import while_connected
from app.web.responses import OPEN_TO_BROWSERS

router = APIRouter(tags=["Tasks"])

_SECONDS_BETWEEN_PINGS = 15


@dataclass(slots=True)
class TaskReader:
    """Somebody who may see one task."""

    services: Services
    task_id: str
    team_id: int | None
    """None for the holder of a read token."""

    @classmethod
    async def of(cls, request: Request, given_id: str) -> Self:
        services, token = services_of(request), request.query_params.get("token", "").strip()
        if not token:
            team_id = (await services.auth.caller(request)).team_id
            return cls(services, checked_task_id(given_id), team_id)
        task_id = checked_task_id(given_id)
        if not same(services.store.signer.read_token(task_id), token):
            raise Unauthorized(
                "unauthorized", "This is not the task's readToken. Use the one that came with it."
            )
        return cls(services, task_id, None)

    @property
    def headers(self) -> dict[str, str]:
        return OPEN_TO_BROWSERS if self.team_id is None else {}

    async def load(self, is_following: bool = True) -> Loaded:
        return await self.services.tasks.load(self.team_id, self.task_id, is_following)

    def view(self, task: Task) -> View:
        views = self.services.views
        return {"task": views.public(task) if self.team_id is None else views.full(task)}


_TASK = {
    200: (
        "The task; with a read token, nothing of its request.",
        schemas.TaskAnswer,
        schemas.PublicTaskAnswer,
    )
}


@router.get("/v1/tasks/{id}", **documented(_TASK, [404], query=GetQuery))
async def get_task(request: Request, id: str) -> Response:
    """With `wait`, the answer is held until the status changes, and not at all if the task is final."""
    reader = await TaskReader.of(request, id)
    query = GetQuery.of((name, v) for name, v in request.query_params.multi_items() if name.lower() == "wait")
    loaded = await reader.load(is_following=query.wait > 0)
    if query.wait and not loaded.task.is_final:
        loaded.task.body = None
        async with while_connected(request):
            await reader.services.watcher.change(loaded.task, query.wait)
        loaded = await reader.load()
    echo = await echo_of(reader.services.store, loaded)
    return task_response(reader.view(loaded.task), echo, headers=reader.headers)


_STREAM = {
    200: ("Server-sent events, each `{task}`. That of a final task has the id `final`.", "text/event-stream"),
    204: ("`Last-Event-ID` is `final` and the task is too, so an EventSource stops reconnecting.",),
}


@router.get("/v1/tasks/{id}/stream", **documented(_STREAM, [404], query=ReadTokenQuery))
async def stream_task(request: Request, id: str) -> Response:
    """The task now, then at each change of status or progress. It closes once the task is final."""
    reader = await TaskReader.of(request, id)
    loaded = await reader.load()
    if loaded.task.is_final and request.headers.get("last-event-id") == "final":
        return Response(status_code=204, headers=reader.headers)
    events = _changes(request, reader, loaded)
    # The response's own pings could land between the pieces of a large event.
    return EventSourceResponse(events, headers=reader.headers, ping=0, send_timeout=SECONDS_OF_SILENCE)


async def _event(reader: TaskReader, loaded: Loaded) -> AsyncIterator[bytes]:
    echo = await echo_of(reader.services.store, loaded, may_refuse=False)
    content, end = reader.view(loaded.task), b"\nid: final\n\n" if loaded.task.is_final else b"\n\n"
    if echo is None:
        yield b"data: " + orjson.dumps(content) + end
        return
    before, after = around_body(content)
    async for piece in spliced(b"data: " + before, echo, after + end):
        yield piece


async def _changes(request: Request, reader: TaskReader, loaded: Loaded) -> AsyncIterator[bytes]:
    watcher, sent = reader.services.watcher, None
    while True:
        task = loaded.task
        if sent != (sent := (task.status, task.progress)):
            try:
                async for piece in _event(reader, loaded):
                    yield piece
            except (Refusal, DatabaseUnavailable, OverBudget, SubprocessDied):
                return  # Nothing of the event was sent, and the client connects again.
        if task.is_final:
            return
        task.body = None
        changed = asyncio.create_task(watcher.change(task, progress=True))
        try:
            while not (await asyncio.wait([changed], timeout=_SECONDS_BETWEEN_PINGS))[0]:
                yield b": ping\n\n"
        finally:
            changed.cancel()
        if watcher.is_closed:
            return
        try:
            if reader.team_id is not None:
                await reader.services.auth.identify(request)  # The key may have been revoked.
            loaded = await reader.load()
        except DatabaseUnavailable:
            continue
        except Refusal:
            return


@router.options("/v1/tasks/{id}", include_in_schema=False)
@router.options("/v1/tasks/{id}/stream", include_in_schema=False)
@router.options("/v1/files/{id}/{name}", include_in_schema=False)
async def allow_browsers() -> Response:
    # No header for an API key is allowed: a key does not belong in a page.
    allowed = {
        "Access-Control-Allow-Methods": "GET, HEAD",
        "Access-Control-Allow-Headers": "Cache-Control, Content-Type, If-Range, Last-Event-ID, Range",
        "Access-Control-Max-Age": "86400",
    }
    return Response(status_code=204, headers=OPEN_TO_BROWSERS | allowed)
