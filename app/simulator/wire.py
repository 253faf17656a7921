"""HTTP for both servers: listening, reading headers, and sending an answer well or badly."""

import asyncio
import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, repeat

import orjson
from aiohttp import web

from app.simulator.media import Media
from app.simulator.script import Fault

MAX_REQUEST_BYTES = 128 * 2**20

_JSON = "application/json"
_HARMLESS_HEADERS = frozenset(
    {"accept", "accept-encoding", "connection", "content-length", "content-type", "host", "prefer"}
    | {"user-agent", "anthropic-version", "x-dashscope-async", "x-runway-version", "x-simulator"}
    | {"webhook-id", "webhook-timestamp"}
)


class InvalidRequest(Exception):
    """A request that the provider refuses, with this message inside its own error body."""

    def __init__(self, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True, slots=True)
class Reply:
    """`body` is sent as it is if bytes, text or Media, and otherwise as JSON."""

    body: object = b""
    status: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)

    def content(self) -> Media:
        if isinstance(self.body, Media):
            return self.body
        if isinstance(self.body, str):
            content_type, data = "text/plain; charset=utf-8", self.body.encode(errors="surrogatepass")
        elif isinstance(self.body, bytes):
            content_type, data = "application/octet-stream", self.body
        else:
            content_type, data = _JSON, to_json(self.body)
        return Media(content_type, data, len(data))


def to_json(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:  # Lone surrogates and integers past 64 bits.
        return json.dumps(value).encode()


async def listen(app: web.Application, host: str, port: int) -> tuple[web.AppRunner, str]:
    """Starts serving, and returns the runner and its origin."""
    runner = web.AppRunner(
        app,
        access_log=None,
        handler_cancellation=True,  # Ends a stall when its client gives up.
        shutdown_timeout=0.05,
        auto_decompress=False,
        max_field_size=65_536,
        max_line_size=65_536,
    )
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port, backlog=4096).start()
    except BaseException:
        await runner.cleanup()
        raise
    return runner, f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"


@lru_cache(maxsize=1024)
def lower_headers(raw: tuple[tuple[bytes, bytes], ...]) -> dict[str, str]:
    """Cached so that a job's polls share one dictionary, which is most of a ledger's weight."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in raw:
        name, value = raw_name.decode("latin-1").lower(), raw_value.decode(errors="replace")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers


def mask_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {name: value if name in _HARMLESS_HEADERS else "***" for name, value in headers.items()}


def mask_query(path: str) -> str:
    route, mark, query = path.partition("?")
    return route + mark + "&".join(f"{pair.partition('=')[0]}=***" for pair in query.split("&") if pair)


def spoil(fault: Fault, refusal: Callable[[int, str], Reply]) -> Reply:
    """The answer that a fault gives in place of the real one."""
    status = fault.status or (504 if fault.name == "gateway" else 200)
    if fault.body is not None:
        return Reply(fault.body, status)
    if fault.name in ("html", "gateway"):
        page = f"<html><head><title>{status}</title></head><body><h1>Try again later</h1></body></html>"
        return Reply(page, status, {"Content-Type": "text/html"})
    if fault.name == "junk":
        return Reply(b'{"status": "\xff\xfe\x00', status, {"Content-Type": _JSON})
    if status < 400:
        return Reply(b"", status)
    return Reply(refusal(status, f"Simulated fault: HTTP {status}").body, status)


def outcome(fault: Fault, reply: Reply) -> int | str:
    """What a ledger shows: the fault's name, else the status answered."""
    return reply.status if fault.name in (None, "ok") else fault.name


async def send(request: web.Request, reply: Reply, fault: Fault) -> web.StreamResponse:
    if fault.name == "stall":
        await asyncio.Future()
    if fault.name == "hangup":
        _hang_up(request)
        return web.Response()

    content = reply.content()
    headers = {"content-type": content.content_type} if content.size else {}
    for name, value in chain(reply.headers.items(), fault.headers.items()):
        headers[name.lower()] = value
    if fault.name not in ("cut", "endless") and content.size == len(content.block):
        return web.Response(body=content.block, status=reply.status, headers=headers)

    response = web.StreamResponse(status=reply.status, headers=headers)
    chunks: Iterable[bytes]
    if fault.name == "endless":
        response.content_type = _JSON
        chunks = chain([b'{"output": "'], repeat(b"A" * 65_536))
    elif fault.name == "cut":
        response.content_length = max(content.size, 1)
        chunks = Media(content.content_type, content.block, content.size // 2).chunks()
    else:
        response.content_length = content.size
        chunks = content.chunks()
    with suppress(ConnectionError):
        await response.prepare(request)
        for chunk in () if request.method == "HEAD" else chunks:
            await response.write(chunk)
            await asyncio.sleep(0)  # A fast reader would otherwise keep the loop to itself.
    if fault.name == "cut":
        _hang_up(request)
    return response


def _hang_up(request: web.Request) -> None:
    if request.transport is not None:
        request.transport.close()
