"""An httpx transport over aiohttp's connection pool.

It drives the pool without `ClientSession`, which would repeat requests by itself and hide whether one
had left. With the session go its cookies, redirects, URL requoting, and proxy and netrc variables.
"""

import asyncio
import io
from collections.abc import Callable
from functools import lru_cache
from typing import Self
from weakref import WeakSet

import aiohttp
import httpx
import yarl
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from aiohttp.http import HttpProcessingError

from app.domain.addresses import AddressGuard
from app.outbound.dialling import Dialler

# Gives the time, on the event loop's clock, at which a wait that starts now must end.
Deadline = Callable[[], float | None]

_MAX_HEADER_BYTES = 128 * 1024
_MAX_HEADERS = 256
_BUFFER_BYTES = 64 * 1024
_NETWORK_ERRORS = (aiohttp.ClientError, HttpProcessingError, OSError)


class PoolTransport(httpx.AsyncBaseTransport):
    """Raises ConnectError, ConnectTimeout or LocalProtocolError only when nothing was sent.

    Request extensions: `target` (path and query, sent as they are), `deadline` (a `Deadline`), and
    `once` (use a new connection and never repeat the request).
    """

    def __init__(self, guard: AddressGuard, proxy: yarl.URL | None = None) -> None:
        self._loop = asyncio.get_running_loop()
        self._proxy = proxy
        self._dialler = Dialler(guard, proxy)
        self._used: WeakSet[ResponseHandler] = WeakSet()

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        deadline: Deadline = request.extensions.get("deadline", _never)
        fresh: bool = request.extensions.get("once", False)
        target: bytes = request.extensions.get("target") or request.url.raw_path
        stream = request.stream
        body = b"".join(stream) if isinstance(stream, httpx.ByteStream) else await request.aread()
        sent = False
        try:
            async with asyncio.timeout_at(deadline()):
                while True:
                    outgoing = self._translate(request, body)
                    connection = await self._dialler.connect(outgoing, fresh=fresh)
                    protocol = connection.protocol
                    assert protocol is not None
                    reused = protocol in self._used
                    if reused and protocol.should_close:
                        # The server spoke while the connection was idle: that is not our answer.
                        connection.close()
                        continue
                    if not (reused or fresh):
                        self._used.add(protocol)
                    # Given as a path, the query too is left alone, even an empty one.
                    outgoing.url = outgoing.url.with_path(target.decode(), encoded=True)
                    sent = True
                    try:
                        return await _exchange(outgoing, connection, protocol, deadline)
                    except httpx.ReadError:
                        if not reused:
                            raise
                    # Servers drop idle connections, and this one's neighbours may be as stale.
                    fresh = True
        except TimeoutError:
            raise (httpx.ReadTimeout if sent else httpx.ConnectTimeout)("timed out") from None
        except httpx.ConnectError:
            if sent:
                raise httpx.ReadError("hung up without answering") from None
            raise

    async def aclose(self) -> None:
        await self._dialler.close()

    def _translate(self, request: httpx.Request, body: bytes) -> aiohttp.ClientRequest:
        """Addressed to the origin alone, whose parsed parts yarl has cached."""
        headers = [(name.decode(), value.decode()) for name, value in request.headers.raw]
        would_get_a_type = body or request.method in aiohttp.ClientRequest.POST_METHODS
        untyped = would_get_a_type and not any(name.lower() == "content-type" for name, _ in headers)
        try:
            return aiohttp.ClientRequest(
                request.method,
                _origin(request.url.scheme, request.url.netloc),
                headers=headers,
                skip_auto_headers=("Content-Type",) if untyped else None,
                # A large body goes piece by piece, so that it is not copied and an early refusal is heard.
                data=io.BytesIO(body) if len(body) > _BUFFER_BYTES else body or None,
                loop=self._loop,
                proxy=self._proxy,
            )
        except ValueError:
            raise httpx.LocalProtocolError("its method is not valid") from None


async def _exchange(
    outgoing: aiohttp.ClientRequest, connection: Connection, protocol: ResponseHandler, deadline: Deadline
) -> httpx.Response:
    socket = protocol.transport
    incoming = None
    try:
        protocol.set_response_params(
            skip_payload=outgoing.method == "HEAD",
            read_until_eof=True,
            auto_decompress=False,
            read_bufsize=_BUFFER_BYTES,
            max_line_size=_MAX_HEADER_BYTES,
            max_field_size=_MAX_HEADER_BYTES,
            max_headers=_MAX_HEADERS,
        )
        incoming = await outgoing.send(connection)
        await incoming.start(connection)
    except BaseException as error:
        if socket is not None:
            socket.abort()  # a mere close would wait, maybe for ever, to send the rest of the request
        (incoming or connection).close()
        if incoming is None and isinstance(error, ValueError):
            raise httpx.LocalProtocolError("a header holds a control character") from None
        if isinstance(error, aiohttp.ClientResponseError):
            raise httpx.RemoteProtocolError("gave an answer that is not valid HTTP") from None
        if isinstance(error, _NETWORK_ERRORS):
            raise httpx.ReadError("hung up without answering") from None
        raise
    body = _Body(incoming, protocol, socket if outgoing.body else None, deadline)
    return httpx.Response(incoming.status, headers=incoming.raw_headers, stream=body)


class _Body(httpx.AsyncByteStream):
    """A response's bytes as they arrive. aiohttp returns the connection to the pool after the last."""

    def __init__(
        self,
        incoming: aiohttp.ClientResponse,
        protocol: ResponseHandler,
        upload: asyncio.Transport | None,
        deadline: Deadline,
    ) -> None:
        self._incoming = incoming
        self._protocol = protocol
        self._has_upload = upload is not None
        self._deadline = deadline
        self._unfinished_upload = None
        if upload is not None and protocol.writing_paused:
            self._unfinished_upload = upload
            protocol.force_close()
        # On a malformed chunk aiohttp closes the connection, but leaves the body's reader waiting.
        self._closed = None
        if not incoming.content.is_eof():
            self._closed = protocol.closed
            if self._closed is None:
                self._on_closed(None)
            else:
                self._closed.add_done_callback(self._on_closed)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        content = self._incoming.content
        try:
            # Most answers arrive whole with their headers, and need no timer.
            chunk = content.read_nowait() if content.is_eof() else await self._wait(content)
        except TimeoutError:
            raise httpx.ReadTimeout("timed out") from None
        except _NETWORK_ERRORS:
            raise httpx.ReadError("cut its answer short") from None
        if chunk:
            return chunk
        if self._ended_by_reset():
            raise httpx.ReadError("cut its answer short")
        raise StopAsyncIteration

    async def aclose(self) -> None:
        if self._unfinished_upload is not None:
            self._unfinished_upload.abort()
        if self._closed is not None:
            self._closed.remove_done_callback(self._on_closed)
            self._closed.remove_done_callback(_mark_seen)  # one is enough for a connection
            self._closed.add_done_callback(_mark_seen)
        self._incoming.close()

    def _on_closed(self, _: object) -> None:
        content = self._incoming.content
        if isinstance(self._protocol.exception(), HttpProcessingError) and not content.is_eof():
            content.set_exception(aiohttp.ClientPayloadError())

    async def _wait(self, content: aiohttp.StreamReader) -> bytes:
        deadline = self._deadline()
        if deadline is not None and deadline <= asyncio.get_running_loop().time():
            raise TimeoutError  # a read that never has to wait would never meet the timer
        async with asyncio.timeout_at(deadline):
            return await content.readany()

    def _ended_by_reset(self) -> bool:
        """A body of no stated length ends with its connection, and aiohttp takes a reset for that end."""
        # After an upload, a reset may only mean that the server did not read all of it.
        if self._has_upload or not isinstance(self._protocol.exception(), aiohttp.ClientOSError):
            return False
        headers = self._incoming.headers
        return "Content-Length" not in headers and "Transfer-Encoding" not in headers


@lru_cache(maxsize=1024)
def _origin(scheme: str, netloc: bytes) -> yarl.URL:
    return yarl.URL(f"{scheme}://{netloc.decode()}", encoded=True)


def _mark_seen(closed: asyncio.Future[None]) -> None:
    """Keeps asyncio from logging a connection's reset as an error that nobody handled."""
    if not closed.cancelled():
        closed.exception()


def _never() -> None:
    return None
