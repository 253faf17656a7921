"""Reads a download to its end, going on from where it broke off if the server can."""

from collections.abc import AsyncGenerator
from contextlib import AsyncExitStack
from dataclasses import replace

from app.domain.results import downloads
from app.outbound import Call, CallFailed, Download, Outbound

_MOST_BREAKS = 20


async def chunks(outbound: Outbound, call: Call, first: Download) -> AsyncGenerator[bytes]:
    """Raises CallFailed."""
    version, download, size = downloads.version_of(first.headers), first, 0
    async with AsyncExitStack() as stack:
        for breaks_left in range(_MOST_BREAKS, -1, -1):
            try:
                async for chunk in download.chunks():
                    size += len(chunk)
                    yield chunk
                return
            except CallFailed:
                # Once bytes have arrived, the declared size has been checked, so it is safe to go on.
                if not (version and breaks_left and download.size):
                    raise
                await stack.aclose()
                wanted = {**call.headers, "Range": f"bytes={size}-", "If-Range": version}
                download = await stack.enter_async_context(outbound.stream(replace(call, headers=wanted)))
                if not downloads.is_rest(first.headers, download.status_code, download.headers, size):
                    raise
