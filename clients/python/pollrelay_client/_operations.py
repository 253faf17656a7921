"""What both clients do."""

import itertools
import math
import re
import time
import uuid
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from pollrelay_client._connection import Connection
from pollrelay_client._errors import (
    APIConnectionError,
    APIError,
    PollRelayError,
    TaskFailedError,
    WaitTimeoutError,
)
from pollrelay_client._fields import list_query, request_body
from pollrelay_client._network import Network
from pollrelay_client._retries import backoff, had_no_effect, may_pass, pause_after
from pollrelay_client._tasks import PublicTask, Task, TaskSummary, camel, is_text, parse_output

T = TypeVar("T")
TaskOrId = TaskSummary | str

# The relay allows 55, but common proxies cut a request off at 30.
_LONGEST_HOLD = 25
# Once the relay has answered, waiting outlasts about four minutes without it.
_RETRIES_WHILE_FOLLOWING = 40
_LARGEST_OUTPUT_LOADED = 64 * 1024 * 1024
_PAGE_SIZE = 100
_GIVEN_AT_CREATION = ("read_token", "signal_token", "callback_url")


def _id_of(task: TaskOrId) -> str:
    task_id = str(task.id if isinstance(task, TaskSummary) else task).strip()
    if not task or not re.fullmatch(r"[\w-]+", task_id):
        raise ValueError("Give a task, or its id.")
    return task_id


def _path(task: TaskOrId, action: str = "") -> str:
    return f"/v1/tasks/{_id_of(task)}{action}"


@dataclass
class Operations:
    network: Network
    connection: Connection
    max_retries: int

    async def create(self, fields: Mapping[str, Any], path: str = "/v1/tasks") -> Task:
        key = fields.get("idempotency_key") or fields.get("idempotencyKey") or str(uuid.uuid4())
        body = request_body({**fields, "idempotency_key": key})
        try:
            answer = await self._repeating(lambda: self.connection.call("POST", path, body=body))
        except PollRelayError as error:
            error.idempotency_key = key
            raise
        secrets: dict[str, Any] = {name: answer.get(camel(name)) for name in _GIVEN_AT_CREATION}
        return replace(Task.from_json(answer["task"]), **secrets)

    async def run(self, fields: Mapping[str, Any], wait_timeout: float | None) -> Task:
        return await self.wait(await self.create(fields), wait_timeout, is_known=True)

    async def get(self, task: TaskOrId) -> Task:
        answer = await self._repeating(lambda: self.connection.call("GET", _path(task)))
        return Task.from_json(answer["task"])

    async def cancel(self, task: TaskOrId) -> Task:
        answer = await self._repeating(lambda: self.connection.call("POST", _path(task, "/cancel")))
        return Task.from_json(answer["task"])

    async def signal(self, token: str, status: str, result: Any, error: str | None) -> PublicTask:
        if not isinstance(token, str) or not re.fullmatch(r"[\w-]+", token := token.strip()):
            raise ValueError("Give the signal_token of a task that was created with wait_for_signal.")
        if error is not None and status == "completed":
            raise ValueError('An error goes with status="failed". Without it, the task would complete.')
        path, body = (
            f"/v1/signals/{token}",
            request_body({"status": status, "result": result, "error": error}),
        )
        answer = await self._repeating(lambda: self.connection.call("POST", path, body=body))
        return PublicTask.from_json(answer["task"])

    async def retry(self, task: TaskOrId, force: bool, idempotency_key: str | None) -> Task:
        return await self.create({"force": force, "idempotency_key": idempotency_key}, _path(task, "/retry"))

    async def resume(self, task: TaskOrId, fields: Mapping[str, Any]) -> Task:
        path, body = _path(task, "/resume"), request_body(fields)
        answer = await self._repeating(lambda: self.connection.call("POST", path, body=body), only_once=True)
        return Task.from_json(answer["task"])

    async def list(self, filters: Mapping[str, Any], limit: int | None) -> AsyncGenerator[TaskSummary, None]:
        query, left = list_query(filters), math.inf if limit is None else limit
        if query is None:
            return
        while left > 0:
            query["limit"] = str(min(left, _PAGE_SIZE))
            page = await self._repeating(lambda: self.connection.call("GET", "/v1/tasks", query=query))
            for task in page["tasks"]:
                yield TaskSummary.from_json(task)
            query["cursor"] = page["pagination"]["nextCursor"]
            left = left - len(page["tasks"]) if query["cursor"] else 0

    async def wait(self, task: TaskOrId, timeout: float | None, is_known: bool = False) -> Task:
        task_id, known = _id_of(task), task if is_known and isinstance(task, Task) else None
        try:
            final = await self._until_final(task_id, known, math.inf if timeout is None else timeout)
            if final.status != "completed":
                raise TaskFailedError(final)
            result, output = final.result, final.output
            if result and is_text(result.content_type) and (result.size or 0) <= _LARGEST_OUTPUT_LOADED:
                output = await self.fetch_output(final)
        except PollRelayError as error:
            error.task_id = task_id
            raise
        secrets: dict[str, Any] = {name: getattr(task, name, None) for name in _GIVEN_AT_CREATION}
        return replace(final, output=output, **secrets)

    async def _until_final(self, task_id: str, task: Task | None, timeout: float) -> Task:
        deadline, failures = time.monotonic() + timeout, 0
        while not (task and task.is_final):
            started, pause = time.monotonic(), 0.0
            left = max(0, deadline - started)
            # After a fault, a plain request shows at once whether the relay is back.
            hold = min(left, _LONGEST_HOLD) if task and not failures else 0
            patience = min(hold + self.connection.request_timeout, left + 1)
            try:
                answer = await self.connection.call(
                    "GET", _path(task_id), query={"wait": f"{hold:.3f}"}, timeout=patience
                )
            except (APIError, APIConnectionError) as fault:
                if may_pass(fault) and time.monotonic() >= deadline:
                    raise WaitTimeoutError(task_id, task) from fault
                failures += 1
                pause = pause_after(fault, failures, self._retries_following(task))
            else:
                before, task, failures = task, Task.from_json(answer["task"]), 0
                # A relay that is shutting down holds nothing, and must not be asked in a tight loop.
                if before and before.status == task.status and time.monotonic() - started < hold / 2:
                    pause = backoff(1)
            if not (task and task.is_final):
                await self.network.sleep(max(0, min(pause, deadline - time.monotonic())))
                if time.monotonic() >= deadline:
                    raise WaitTimeoutError(task_id, task)
        return task

    async def stream(self, task: TaskOrId) -> AsyncGenerator[Task, None]:
        last: Task | None = None
        failures = 0
        while True:
            try:
                async with aclosing(self.connection.events(_path(task, "/stream"))) as events:
                    async for event in events:
                        if "task" not in event:
                            continue
                        now, failures = Task.from_json(event["task"]), 0
                        # Each connection starts with the state that the one before ended on.
                        if last is None or (now.status, now.progress) != (last.status, last.progress):
                            yield (last := now)
                        if now.is_final:
                            return
                raise APIConnectionError("The stream ended before the task did.")
            except (APIError, APIConnectionError) as fault:
                failures, fault.task_id = failures + 1, _id_of(task)
                await self.network.sleep(pause_after(fault, failures, self._retries_following(last)))

    async def fetch_output(self, task: TaskOrId) -> Any:
        whole = task if isinstance(task, Task) else await self.get(task)
        result = whole.result
        if whole.output is not None or result is None or not (link := result.body_url):
            return whole.output
        response = await self._repeating(lambda: self.connection.download(link))
        if is_text(result.content_type):
            # What is labelled as text and is not stays bytes, as decoding would damage it.
            for charset in (response.encoding or "utf-8", "utf-8"):
                with suppress(ValueError, LookupError):
                    return parse_output(response.content.decode(charset), result.content_type)
        return response.content

    async def fetch_result(self, task: TaskOrId) -> bytes:
        return await self._repeating(lambda: self.connection.content(_path(task, "/result")))

    def _retries_following(self, seen: Task | None) -> int:
        return max(self.max_retries, _RETRIES_WHILE_FOLLOWING) if seen else self.max_retries

    async def _repeating(self, attempt: Callable[[], Awaitable[T]], only_once: bool = False) -> T:
        """With `only_once`, repeats only what the relay is known not to have carried out."""
        failures = itertools.count(1)
        while True:
            try:
                return await attempt()
            except (APIError, APIConnectionError) as fault:
                if only_once and not had_no_effect(fault):
                    fault.add_note("The request may have taken effect. Get the task before repeating it.")
                    raise
                await self.network.sleep(pause_after(fault, next(failures), self.max_retries))
