"""Answers with a task. A large request body is streamed from its spool into the middle of the JSON."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Mapping
from contextlib import closing, suppress

import orjson
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from app.capacity import Spool
from app.domain.tasks.views import View
from app.web.requests import SECONDS_OF_SILENCE
from app.web.responses import JSON_HEADERS, json_response


def around_body(content: View) -> tuple[bytes, bytes]:
    """Returns the JSON of `content` in two parts: before and after the value of the task's `body`."""
    mark = uuid.uuid4().hex
    whole = orjson.dumps(content | {"task": content["task"] | {"body": mark}})
    before, _, after = whole.partition(orjson.dumps(mark))
    return before, after


async def spliced(before: bytes, body_json: Spool, after: bytes) -> AsyncIterator[bytes]:
    with closing(body_json):
        yield before
        async for piece in body_json.pieces():
            yield piece
    yield after


class _LargeTaskResponse(Response):
    def __init__(self, content: View, body_json: Spool, status_code: int, headers: Mapping[str, str]) -> None:
        before, after = around_body(content)
        length = {"Content-Length": str(len(before) + body_json.size + len(after))}
        super().__init__(None, status_code, {**JSON_HEADERS, **length, **headers}, "application/json")
        self._pieces = spliced(before, body_json, after)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        # After a timeout the answer is left unfinished, which makes the server close the connection.
        with suppress(TimeoutError):
            async for piece in self._pieces:
                async with asyncio.timeout(SECONDS_OF_SILENCE):
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
            await send({"type": "http.response.body"})


def task_response(
    content: View, body_json: Spool | None, status_code: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    if body_json is None:
        return json_response(content, status_code, headers)
    return _LargeTaskResponse(content, body_json, status_code, headers or {})
