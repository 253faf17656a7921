"""SDKs are imported inside the tests: one that is missing fails its test, and never skips it."""

import asyncio
import queue
import socket
import threading

import pytest

from app.simulator import Simulator


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Stops, and reports, any SDK that tries to reach something other than the simulator's host."""
    strays = []

    def guard(function, host_of):
        def guarded(*args, **kwargs):
            if (host := host_of(*args)) not in ("127.0.0.1", b"127.0.0.1"):
                strays.append(host)
                raise OSError(f"{host} is not loopback")
            return function(*args, **kwargs)

        return guarded

    monkeypatch.setattr(socket, "getaddrinfo", guard(socket.getaddrinfo, lambda host, *_: host))
    monkeypatch.setattr(socket.socket, "connect", guard(socket.socket.connect, lambda _, to: to[0]))
    yield
    assert strays == []


@pytest.fixture
def sim():
    """A simulator on a thread of its own, as the SDKs block."""
    loop = asyncio.new_event_loop()
    simulator = loop.run_until_complete(Simulator().__aenter__())
    simulator.script(polls=2)
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield simulator
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.run_until_complete(simulator.__aexit__())
    loop.close()


@pytest.fixture
def first_delivery(sim):
    """Waits for a call to the simulator's own receiver."""
    arrivals = queue.Queue()
    sim.receiver.on_delivery = arrivals.put
    return lambda: arrivals.get(timeout=30)
