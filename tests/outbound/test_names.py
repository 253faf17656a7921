"""A name that is slow to resolve delays only its own calls."""

import asyncio
import socket
import threading

import pytest

from app.outbound import Call
from tests.support.raw_server import response
from tests.support.waiting import eventually


@pytest.mark.slow
async def test_slow_names_delay_neither_other_names_nor_the_event_loops_own_look_ups(
    outbound, serve, names, monkeypatch
):
    server, release, asked = await serve(response(200)), threading.Event(), []
    slow = [f"slow{number}.test" for number in range(70)]
    names.update({name: ["127.0.0.1"] for name in slow})
    look_up = socket.getaddrinfo

    def getaddrinfo(host, *arguments):
        if host in slow:
            asked.append(host)
            release.wait()
        return look_up(host, *arguments)

    def call(host):
        return asyncio.create_task(outbound.send(Call("GET", f"http://{host}:{server.port}/")))

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    waiting = [call(name) for name in slow * 2]
    try:
        await eventually(lambda: len(asked) == len(slow))
        assert (await call("localhost")).status_code == 200
        # As the database's driver does.
        assert await asyncio.get_running_loop().getaddrinfo("localhost", 5432)
        assert not any(task.done() for task in waiting)
    finally:
        release.set()

    assert {reply.status_code for reply in await asyncio.gather(*waiting)} == {200}
    assert sorted(asked) == sorted(slow)
