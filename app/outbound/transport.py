"""An httpx transport over aiohttp's connection pool.

It drives the pool without `ClientSession`, which would repeat requests by itself and hide whether one
had left. With the session go its cookies, redirects, URL requoting, and proxy and netrc variables.
"""

import asyncio
from functools import lru_cache
from weakref import WeakSet

import aiohttp
import httpx
import yarl
from aiohttp.client_proto import ResponseHandler
from multidict import CIMultiDict

from app.domain.safety.addresses import AddressGuard
from app.outbound.calls import StreamedBody
from app.outbound.connecting import Connector
from app.outbound.exchange import Deadline, exchange

_USUALLY_WITHOUT_BODY = frozenset({"GET", "HEAD", "OPTIONS", "TRACE"})
_SECONDS_THAT_MEAN_A_PAUSE = 0.25
_SECONDS_AFTER_A_PAUSE = 1


class PoolTransport(httpx.AsyncBaseTransport):
    """Raises ConnectError, ConnectTimeout or LocalProtocolError only when nothing was sent.

    Request extensions: `target` (path and query, sent as they are), `deadline` (a `Deadline`),
    `once` (use a new connection and never repeat the request), `may_reuse` (with `once`, a pooled
    connection will do), and `headers` and `body` (in place of the request's own, which cost more to build).
    With `headers`, the response's raw headers are only in its extension of that name.
    """

    def __init__(self, guard: AddressGuard, proxy: yarl.URL | None = None) -> None:
        self._loop = asyncio.get_running_loop()
        self._proxy = proxy
        self._connector = Connector(guard, proxy)
        self._used: WeakSet[ResponseHandler] = WeakSet()
        self._route = lru_cache(maxsize=1024)(self._new_route)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        deadline: Deadline = request.extensions.get("deadline", _never)
        once = bool(request.extensions.get("once"))
        fresh = once and not request.extensions.get("may_reuse")
        body: bytes | StreamedBody | None = request.extensions.get("body")
        if body is None:
            body = await request.aread()
        size = len(body) if isinstance(body, bytes) else body.size
        route = self._route(request.method, request.url.scheme, request.url.netloc)
        sent = False
        try:
            async with asyncio.timeout_at(deadline()) as timeout:
                while True:
                    connection = await self._connector.connect(route, fresh=fresh)
                    protocol = connection.protocol
                    assert protocol is not None
                    reused = protocol in self._used
                    if reused and protocol.should_close:
                        # The server spoke while the connection was idle: that is not our answer.
                        connection.close()
                        continue
                    if not (reused or fresh):
                        self._used.add(protocol)
                    target, headers = _head(request, route, size, fresh)
                    sent = True
                    timer = self._allow_for_a_pause(timeout) if once else None
                    try:
                        response = await exchange(connection, request.method, target, headers, body, deadline)
                        if "headers" not in request.extensions:
                            response.headers = httpx.Headers(response.extensions["headers"])
                        return response
                    except httpx.ReadError:
                        if once or not reused:
                            raise
                    finally:
                        if timer:
                            timer.cancel()
                    # Servers drop idle connections, and this one's neighbours may be as stale.
                    fresh = True
        except TimeoutError:
            raise (httpx.ReadTimeout if sent else httpx.ConnectTimeout)("timed out") from None
        except httpx.ConnectError:
            if sent:
                raise httpx.ReadError("hung up without answering") from None
            raise

    async def aclose(self) -> None:
        await self._connector.close()

    def _allow_for_a_pause(self, timeout: asyncio.Timeout) -> asyncio.TimerHandle | None:
        """When a paused process wakes, its timers fire before it reads an answer that came long ago."""
        if (due := timeout.when()) is None or timeout.expired():
            return None

        def expire() -> None:
            now = self._loop.time()
            timeout.reschedule(
                now + _SECONDS_AFTER_A_PAUSE if now - due > _SECONDS_THAT_MEAN_A_PAUSE else now
            )

        timeout.reschedule(None)
        return self._loop.call_at(due, expire)

    def _new_route(self, method: str, scheme: str, netloc: bytes) -> aiohttp.ClientRequest:
        """What the pool wants in order to connect. It is never sent, so one serves many calls."""
        try:
            origin = yarl.URL(f"{scheme}://{netloc.decode()}", encoded=True)
            return aiohttp.ClientRequest(method, origin, loop=self._loop, proxy=self._proxy)
        except ValueError:
            raise httpx.LocalProtocolError("its method is not valid") from None


def _head(
    request: httpx.Request, route: aiohttp.ClientRequest, length: int, is_last: bool
) -> tuple[str, CIMultiDict[str]]:
    """The request line's target, and the headers."""
    target = (request.extensions.get("target") or request.url.raw_path).decode()
    headers = CIMultiDict(Host="")
    given = request.extensions.get("headers")
    headers.extend(given or [(name.decode(), value.decode()) for name, value in request.headers.raw])
    headers["Host"] = route.headers["Host"]
    if length or request.method not in _USUALLY_WITHOUT_BODY:
        headers["Content-Length"] = str(length)
    if is_last:
        headers["Connection"] = "close"
    if route.proxy and not route.is_ssl():
        target = f"http://{headers['Host']}{target}"
        # The pool puts it there when it connects.
        if login := route.headers.get("Proxy-Authorization"):
            headers["Proxy-Authorization"] = login
    return target, headers


def _never() -> None:
    return None
