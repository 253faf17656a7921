"""Ends a task that waits for a signal. The token is the only credential, so no client is needed."""

from contextlib import AsyncExitStack, ExitStack
from typing import Any, Literal

import httpx

from pollrelay_client._connection import Connection
from pollrelay_client._network import AsyncNetwork, BlockingNetwork, Network, finish
from pollrelay_client._operations import Operations
from pollrelay_client._tasks import PublicTask


def _without_key(network: Network, url: str | None, request_timeout: float, max_retries: int) -> Operations:
    return Operations(network, Connection(network, url, None, request_timeout, needs_key=False), max_retries)


def send_signal(
    token: str,
    *,
    status: Literal["completed", "failed"] = "completed",
    result: Any = None,
    error: str | None = None,
    url: str | None = None,
    request_timeout: float = 30,
    max_retries: int = 4,
    http_client: httpx.Client | None = None,
) -> PublicTask:
    """Completes or fails the task, and returns it. `url` is the relay's, and defaults to POLLRELAY_URL."""
    with ExitStack() as stack:
        network = BlockingNetwork(http_client or stack.enter_context(httpx.Client()))
        operations = _without_key(network, url, request_timeout, max_retries)
        return finish(operations.signal(token, status, result, error))


async def send_signal_async(
    token: str,
    *,
    status: Literal["completed", "failed"] = "completed",
    result: Any = None,
    error: str | None = None,
    url: str | None = None,
    request_timeout: float = 30,
    max_retries: int = 4,
    http_client: httpx.AsyncClient | None = None,
) -> PublicTask:
    """`send_signal`, for asyncio."""
    async with AsyncExitStack() as stack:
        network = AsyncNetwork(http_client or await stack.enter_async_context(httpx.AsyncClient()))
        operations = _without_key(network, url, request_timeout, max_retries)
        return await operations.signal(token, status, result, error)
