"""The client for asyncio."""

from collections.abc import AsyncGenerator, AsyncIterator
from typing import Any, Self, Unpack

import httpx

from pollrelay_client._connection import Connection
from pollrelay_client._fields import ListFilters, ResumeFields, TaskFields
from pollrelay_client._network import LIMITS, AsyncNetwork
from pollrelay_client._operations import Operations, TaskOrId
from pollrelay_client._tasks import Task, TaskSummary


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        request_timeout: float = 30,
        max_retries: int = 4,
        http_client: httpx.AsyncClient | None = None,
    ) -> None:
        network = AsyncNetwork(http_client or httpx.AsyncClient(limits=LIMITS))
        self._own_http = None if http_client else network.http
        self._do = Operations(network, Connection(network, url, api_key, request_timeout), max_retries)

    async def run(self, *, wait_timeout: float | None = None, **fields: Unpack[TaskFields]) -> Task:
        """Creates a task and waits for it, as `wait` does."""
        return await self._do.run(fields, wait_timeout)

    async def create(self, **fields: Unpack[TaskFields]) -> Task:
        """Returns once the relay has stored the task."""
        return await self._do.create(fields)

    async def get(self, task: TaskOrId) -> Task:
        return await self._do.get(task)

    def list(self, *, limit: int | None = None, **filters: Unpack[ListFilters]) -> AsyncIterator[TaskSummary]:
        """Newest first, page after page, up to `limit` tasks in all."""
        return self._do.list(filters, limit)

    async def wait(self, task: TaskOrId, timeout: float | None = None) -> Task:
        """The completed task. Raises TaskFailedError, or WaitTimeoutError after `timeout` seconds."""
        return await self._do.wait(task, timeout)

    def stream(self, task: TaskOrId) -> AsyncGenerator[Task, None]:
        """The task now, then at each change of status or progress, until it is final."""
        return self._do.stream(task)

    async def cancel(self, task: TaskOrId) -> Task:
        return await self._do.cancel(task)

    async def resume(self, task: TaskOrId, **fields: Unpack[ResumeFields]) -> Task:
        """Polls a final task's job again, with no new submit."""
        return await self._do.resume(task, fields)

    async def retry(self, task: TaskOrId, *, force: bool = False, idempotency_key: str | None = None) -> Task:
        """Submits a final task's request again, as a new task."""
        return await self._do.retry(task, force, idempotency_key)

    async def fetch_output(self, task: TaskOrId) -> Any:
        """`output`, downloaded if it is only at `result.body_url`. A binary result is bytes."""
        return await self._do.fetch_output(task)

    async def fetch_result(self, task: TaskOrId) -> bytes:
        """The result's bytes, exactly as the provider sent them."""
        return await self._do.fetch_result(task)

    async def aclose(self) -> None:
        if self._own_http:
            await self._own_http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._do.connection.url!r})"
