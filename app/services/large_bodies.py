"""Room for large bodies, and answers that echo one as the task's `body`."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractAsyncContextManager, closing, suppress

import orjson
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.capacity import Spool
from app.domain.errors import task_not_found
from app.domain.tasks.task import Task
from app.domain.tasks.views import View, body_as_json
from app.store.store import Store
from app.store.tasks.request_bodies import Loaded
from app.web.responses import JSON_HEADERS, json_response

SECONDS_FOR_MEMORY = 55
# When the spools are full, dozens of bodies are ahead, and the wait for memory would be long too.
SECONDS_FOR_DISK = 5
# A client that sends or reads nothing for this long loses its spool.
SECONDS_OF_SILENCE = 120
# A body is in memory beside its sealed or its masked form.
_COPIES = 2


def room_for(
    store: Store, team_id: int, size: int, may_refuse: bool = True
) -> AbstractAsyncContextManager[None]:
    return store.budget.reserve(team_id, _COPIES * size, SECONDS_FOR_MEMORY if may_refuse else None)


async def echo_room(store: Store, team_id: int, size: int, may_refuse: bool = True) -> Spool:
    return await store.spools.open(team_id, size, SECONDS_FOR_DISK if may_refuse else None)


async def write_echo(store: Store, task: Task, body: bytes, spool: Spool) -> None:
    await spool.replace(await store.subprocesses.run(task.team_id, body_as_json, task.plan, body))


async def echo_of(store: Store, loaded: Loaded, may_refuse: bool = True) -> Spool | None:
    """The task's large body as an answer shows it, if it has one to show. Raises OverBudget."""
    task, size = loaded
    if not (size and task.plan.body_is_text):
        return None
    spool = await echo_room(store, task.team_id, size, may_refuse)
    async with room_for(store, task.team_id, size, may_refuse):
        body = await store.bodies.read(task.id)
        if body is None:
            raise task_not_found()
        await write_echo(store, task, body, spool)
    return spool


def around_body(content: View) -> tuple[bytes, bytes]:
    """The JSON of `content` before and after the value of its task's `body`."""
    mark = uuid.uuid4().hex
    whole = orjson.dumps(content | {"task": content["task"] | {"body": mark}})
    before, _, after = whole.partition(orjson.dumps(mark))
    return before, after


async def spliced(before: bytes, echo: Spool, after: bytes) -> AsyncIterator[bytes]:
    with closing(echo):
        yield before
        async for piece in echo.pieces():
            yield piece
    yield after


class _EchoingResponse(Response):
    def __init__(self, content: View, echo: Spool, status_code: int, headers: Mapping[str, str]) -> None:
        before, after = around_body(content)
        length = {"Content-Length": str(len(before) + echo.size + len(after))}
        super().__init__(None, status_code, {**JSON_HEADERS, **length, **headers}, "application/json")
        self._pieces = spliced(before, echo, after)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        # The server closes a connection whose answer is left unfinished.
        with suppress(TimeoutError):
            async for piece in self._pieces:
                async with asyncio.timeout(SECONDS_OF_SILENCE):
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
            await send({"type": "http.response.body"})


def task_response(
    content: View, echo: Spool | None, status_code: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    if echo is None:
        return json_response(content, status_code, headers)
    return _EchoingResponse(content, echo, status_code, headers or {})
