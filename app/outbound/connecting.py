"""Opening connections: the address guard, TLS and the proxy."""

import os
import socket
import ssl
from functools import cache

import aiohttp
import certifi
import httpx
import yarl
from aiohttp.abc import ResolveResult
from aiohttp.connector import Connection

from app.domain.safety.addresses import AddressGuard, literal_address
from app.outbound.names import Resolver

_NO_TIMEOUT = aiohttp.ClientTimeout()  # the transport keeps the time


class AddressRefused(httpx.ConnectError):
    """The address guard refused the address."""


class Connector:
    """Hands out connections. Any error from here means that no byte of the request has left."""

    def __init__(self, guard: AddressGuard, proxy: yarl.URL | None) -> None:
        self._guard = guard
        self._proxied = proxy is not None
        self._resolver = Resolver() if self._proxied else _GuardedResolver(guard)
        self._pooled = self._connector(force_close=False)
        self._single_use = self._connector(force_close=True)

    async def connect(self, request: aiohttp.ClientRequest, *, fresh: bool) -> Connection:
        connector = self._single_use if fresh else self._pooled
        try:
            if self._proxied:
                await self._check_proxied(request.host)
            return await connector.connect(request, [], _NO_TIMEOUT)
        except (aiohttp.ClientError, OSError) as error:
            # aiohttp's own errors may quote the URL, so they are not chained.
            raise httpx.ConnectError(_cause(error)) from None

    async def close(self) -> None:
        await self._pooled.close()
        await self._single_use.close()

    def _connector(self, *, force_close: bool) -> aiohttp.TCPConnector:
        return aiohttp.TCPConnector(
            limit=0,
            force_close=force_close,
            ssl=_tls_context(os.environ.get("SSL_CERT_FILE")),
            resolver=self._resolver,
            # With a proxy, the only address ever dialled is the proxy's, which the operator chose.
            socket_factory=None if self._proxied else self._guarded_socket,
        )

    def _guarded_socket(self, address_info: aiohttp.AddrInfoType) -> socket.socket:
        family, kind, protocol, _, address = address_info
        if refusal := self._guard.refusal(str(address[0])):
            raise AddressRefused(refusal)
        return socket.socket(family, kind, protocol)

    async def _check_proxied(self, host: str) -> None:
        if refusal := self._guard.refusal(host):
            raise AddressRefused(refusal)
        if literal_address(host) is None:
            # The proxy picks among the addresses, so all must pass.
            for found in await self._resolver.resolve(host, 0, socket.AF_UNSPEC):
                if refusal := self._guard.refusal(found["host"]):
                    raise AddressRefused(refusal)


class _GuardedResolver(Resolver):
    """Drops a name's forbidden addresses, so that an outage of its others is not taken for a refusal."""

    def __init__(self, guard: AddressGuard) -> None:
        super().__init__()
        self._guard = guard

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await super().resolve(host, port, family)
        if not found:
            raise socket.gaierror(socket.EAI_NONAME, "No address")
        permitted = [entry for entry in found if not self._guard.refusal(entry["host"])]
        if not permitted:
            raise AddressRefused(self._guard.refusal(found[0]["host"]) or "")
        return permitted


def parse_proxy(proxy: str) -> yarl.URL:
    try:
        url = yarl.URL(proxy.strip())
        if url.scheme in ("http", "https") and url.host:
            return url
    except ValueError:
        pass
    raise ValueError("The proxy must be a URL such as http://proxy.example:3128.")


@cache
def _tls_context(extra_authorities: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=certifi.where())
    context.set_alpn_protocols(["http/1.1"])
    if extra_authorities:
        try:
            context.load_verify_locations(extra_authorities)
        except OSError as error:
            raise ValueError(f"SSL_CERT_FILE ({extra_authorities}) holds no readable certificate.") from error
    return context


def _cause(error: Exception) -> str:
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return f"the proxy answered {error.status}"
    if isinstance(error, aiohttp.ClientProxyConnectionError):
        return "the proxy cannot be reached"
    if isinstance(error, aiohttp.ClientConnectorDNSError | socket.gaierror):
        return "its name could not be resolved"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        reason = getattr(error.certificate_error, "verify_message", "not valid")
        return f"its TLS certificate was refused ({reason.rstrip('.')})"
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "the connection failed"
