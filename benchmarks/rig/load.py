"""A load generator that is cheap enough to share two cores with what it measures."""

import asyncio
import re
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

import orjson

from benchmarks.rig.report import require

Item = TypeVar("Item")

_MOST_CONNECTIONS = 256
_LENGTH = re.compile(rb"\r\ncontent-length: *(\d+)", re.IGNORECASE)


class Client:
    """HTTP/1.1 on loopback. It opens a connection whenever all of its others are busy, up to a limit."""

    def __init__(self, port: int, api_key: str = "") -> None:
        self._port = port
        self._headers = f"Host: 127.0.0.1:{port}\r\nX-API-Key: {api_key}\r\nContent-Type: application/json"
        self._idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []
        self._turns = asyncio.Semaphore(_MOST_CONNECTIONS)

    async def request(self, method: str, path: str, body: bytes = b"") -> bytes:
        async with self._turns:
            return await self._request(method, path, body)

    async def _request(self, method: str, path: str, body: bytes) -> bytes:
        while self._idle and self._idle[-1][0].at_eof():
            self._idle.pop()[1].close()
        reader, writer = (
            self._idle.pop() if self._idle else await asyncio.open_connection("127.0.0.1", self._port)
        )
        head = f"{method} {path} HTTP/1.1\r\n{self._headers}\r\nContent-Length: {len(body)}\r\n\r\n"
        writer.write(head.encode() + body)
        answer_head = await reader.readuntil(b"\r\n\r\n")
        length = _LENGTH.search(answer_head)
        answer = await reader.readexactly(int(length[1])) if length else b""
        self._idle.append((reader, writer))
        if not answer_head.startswith(b"HTTP/1.1 2"):
            require(False, f"{method} {path} got {answer_head[9:12].decode()}: {answer[:300]!r}")
        return answer

    async def get(self, path: str) -> Any:
        return orjson.loads(await self.request("GET", path))

    def close(self) -> None:
        for _, writer in self._idle:
            writer.close()


async def flat_out(
    send: Callable[[Item], Awaitable[object]], items: Iterable[Item], at_once: int = 64
) -> None:
    remaining = iter(items)

    async def caller() -> None:
        for item in remaining:
            await send(item)

    await asyncio.gather(*(caller() for _ in range(at_once)))


async def at_rate(
    send: Callable[[Item], Awaitable[object]], items: Iterable[Item], per_second: float
) -> list[float]:
    """Keeps its timetable however slow the answers are. Returns the seconds from due time to answer."""
    started, seconds = time.monotonic(), []

    async def timed(item: Item, due: float) -> None:
        due = min(due, time.monotonic())  # The loop's timers can be a millisecond early.
        await send(item)
        seconds.append(time.monotonic() - due)

    async with asyncio.TaskGroup() as sending:
        for place, item in enumerate(items):
            due = started + place / per_second
            await asyncio.sleep(due - time.monotonic())
            sending.create_task(timed(item, due))
    return seconds
