import socket
from contextlib import AsyncExitStack
from ipaddress import ip_network

import pytest

from app.domain.safety.addresses import AddressGuard
from app.outbound import CallFailed, Outbound
from tests.support.raw_server import RawServer


@pytest.fixture(autouse=True)
def names(monkeypatch):
    """The only DNS that these tests see: a name's addresses, by name."""
    known = {"localhost": ["127.0.0.1"], "127.0.0.1": ["127.0.0.1"]}

    def getaddrinfo(host, port, *args, **kwargs):
        if host not in known:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (address, port)) for address in known[host]]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return known


@pytest.fixture
def guard():
    return AddressGuard([ip_network("127.0.0.1/32")])


@pytest.fixture
async def outbound(guard):
    async with Outbound(guard) as client:
        yield client


@pytest.fixture
async def serve():
    async with AsyncExitStack() as servers:
        yield lambda *answers, **options: servers.enter_async_context(RawServer(*answers, **options))


@pytest.fixture
def failure_of(outbound):
    async def send(call, client=outbound):
        with pytest.raises(CallFailed) as caught:
            await client.send(call)
        return caught.value

    return send
