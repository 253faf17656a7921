"""The blocking client."""

from collections.abc import Generator, Iterator
from typing import Any, Self, Unpack

import httpx

from pollrelay_client._connection import Connection
from pollrelay_client._fields import ListFilters, ResumeFields, TaskFields
from pollrelay_client._network import LIMITS, BlockingNetwork, finish, iterate
from pollrelay_client._operations import Operations, TaskOrId
from pollrelay_client._tasks import Task, TaskSummary


class Client:
    """A relay's tasks. `url` and `api_key` default to POLLRELAY_URL and POLLRELAY_API_KEY.

    Threads may share one. An `http_client` of your own, for a proxy or a private CA, is yours to close.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        request_timeout: float = 30,
        max_retries: int = 4,
        http_client: httpx.Client | None = None,
    ) -> None:
        network = BlockingNetwork(http_client or httpx.Client(limits=LIMITS))
        self._own_http = None if http_client else network.http
        self._do = Operations(network, Connection(network, url, api_key, request_timeout), max_retries)

    def run(self, *, wait_timeout: float | None = None, **fields: Unpack[TaskFields]) -> Task:
        """Creates a task and waits for it, as `wait` does."""
        return finish(self._do.run(fields, wait_timeout))

    def create(self, **fields: Unpack[TaskFields]) -> Task:
        """Returns once the relay has stored the task."""
        return finish(self._do.create(fields))

    def get(self, task: TaskOrId) -> Task:
        return finish(self._do.get(task))

    def list(self, *, limit: int | None = None, **filters: Unpack[ListFilters]) -> Iterator[TaskSummary]:
        """Newest first, page after page, up to `limit` tasks in all."""
        return iterate(self._do.list(filters, limit))

    def wait(self, task: TaskOrId, timeout: float | None = None) -> Task:
        """The completed task. Raises TaskFailedError, or WaitTimeoutError after `timeout` seconds."""
        return finish(self._do.wait(task, timeout))

    def stream(self, task: TaskOrId) -> Generator[Task, None, None]:
        """The task now, then at each change of status or progress, until it is final."""
        return iterate(self._do.stream(task))

    def cancel(self, task: TaskOrId) -> Task:
        return finish(self._do.cancel(task))

    def resume(self, task: TaskOrId, **fields: Unpack[ResumeFields]) -> Task:
        """Polls a final task's job again, with no new submit."""
        return finish(self._do.resume(task, fields))

    def retry(self, task: TaskOrId, *, force: bool = False, idempotency_key: str | None = None) -> Task:
        """Submits a final task's request again, as a new task."""
        return finish(self._do.retry(task, force, idempotency_key))

    def fetch_output(self, task: TaskOrId) -> Any:
        """`output`, downloaded if it is only at `result.body_url`. A binary result is bytes."""
        return finish(self._do.fetch_output(task))

    def fetch_result(self, task: TaskOrId) -> bytes:
        """The result's bytes, exactly as the provider sent them."""
        return finish(self._do.fetch_result(task))

    def close(self) -> None:
        if self._own_http:
            self._own_http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._do.connection.url!r})"
