"""Looks host names up, each in a thread of its own.

The event loop's own look-ups share a few threads, so two slow names would hold up all others and the
database's. A thread lasts as long as its look-up, and calls that want the same name share it.
"""

import asyncio
import contextlib
import socket
import threading
from typing import Any

from aiohttp.abc import AbstractResolver, ResolveResult

_NUMERIC = socket.AI_NUMERICHOST | socket.AI_NUMERICSERV

_Found = list[Any] | Exception


class Resolver(AbstractResolver):
    def __init__(self) -> None:
        self._under_way: dict[tuple[str, int], asyncio.Future[_Found]] = {}

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await asyncio.shield(self._under_way.get((host, family)) or self._start(host, family))
        if isinstance(found, Exception):
            raise found
        return [
            ResolveResult(
                hostname=host, host=_host(address), port=port, family=kind, proto=proto, flags=_NUMERIC
            )
            for kind, _, proto, _, address in found
            if isinstance(address[0], str)  # Not so for IPv6, where Python was built without it.
        ]

    def _start(self, host: str, family: int) -> asyncio.Future[_Found]:
        loop = asyncio.get_running_loop()

        def settle(found: _Found) -> None:
            self._under_way.pop((host, family)).set_result(found)

        def look_up() -> None:
            found: _Found
            try:
                found = socket.getaddrinfo(host, 0, family, socket.SOCK_STREAM, 0, socket.AI_ADDRCONFIG)
            except UnicodeError:
                found = socket.gaierror(socket.EAI_NONAME, "Not a host name")
            except Exception as error:
                found = error
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(settle, found)

        try:
            # A daemon, so that a look-up that hangs does not keep the process from stopping.
            threading.Thread(target=look_up, name="name look-up", daemon=True).start()
        except RuntimeError:
            raise socket.gaierror(socket.EAI_AGAIN, "No thread is free") from None
        future = self._under_way[host, family] = loop.create_future()
        return future

    async def close(self) -> None:
        """A look-up cannot be stopped; its thread ends by itself."""


def _host(address: tuple[Any, ...]) -> str:
    """A link-local IPv6 address is of no use without its interface."""
    return f"{address[0]}%{address[3]}" if len(address) == 4 and address[3] else str(address[0])
