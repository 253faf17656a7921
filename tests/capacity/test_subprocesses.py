import asyncio
import json
import os
import signal
import sys
import time

import psutil
import pytest

from app.capacity import SubprocessDied, Subprocesses
from app.domain.errors import InvalidInput
from app.domain.tasks.requests import RetryRequest


@pytest.fixture
async def subprocesses():
    subprocesses = Subprocesses(2)
    yield subprocesses
    await subprocesses.aclose()


async def ended(pid):
    async with asyncio.timeout(30):
        while True:
            try:
                if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                    return True
            except psutil.NoSuchProcess:
                return True
            await asyncio.sleep(0.01)


async def test_large_bytes_go_to_another_process_and_back(subprocesses):
    data = os.urandom(1000) * 20_000
    assert await subprocesses.run(1, bytes, data) == data
    assert await subprocesses.run(1, os.getpid) == await subprocesses.run(2, os.getpid) != os.getpid()


async def test_exceptions_come_back_whole(subprocesses):
    with pytest.raises(InvalidInput) as refused:
        await subprocesses.run(1, RetryRequest.read, {"force": []})
    assert (refused.value.code, refused.value.problems[0].field) == ("invalid_request", "force")
    with pytest.raises(json.JSONDecodeError) as broken:
        await subprocesses.run(1, json.loads, "[1,")
    assert broken.value.colno == 4
    with pytest.raises(TypeError, match="pickle"):
        await subprocesses.run(1, memoryview, b"")


async def test_a_process_that_dies_is_replaced(subprocesses):
    with pytest.raises(SubprocessDied, match="code 3"):
        await subprocesses.run(1, os._exit, 3)
    pid = await subprocesses.run(1, os.getpid)
    os.kill(pid, signal.SIGINT)
    assert await subprocesses.run(1, os.getpid) == pid


async def test_one_team_cannot_take_all_and_cancelled_work_stops(subprocesses):
    pid = await subprocesses.run(1, os.getpid)
    hogs = [asyncio.create_task(subprocesses.run(1, time.sleep, 600)) for _ in range(3)]
    await asyncio.sleep(0)
    assert await subprocesses.run(2, abs, -1) == 1
    for hog in hogs:
        hog.cancel()
    assert await ended(pid)
    assert await subprocesses.run(1, abs, -2) == 2


async def test_an_idle_process_ends():
    subprocesses = Subprocesses(idle_seconds=0)
    assert await ended(await subprocesses.run(1, os.getpid))
    await subprocesses.aclose()


async def test_a_busy_process_ends_with_a_killed_parent():
    program = """
import asyncio
from app.capacity import Subprocesses
work = "import os, time; os.write(2, b'%d\\\\n' % os.getpid()); time.sleep(600)"
asyncio.run(Subprocesses().run(1, exec, work))
"""
    parent = await asyncio.create_subprocess_exec(sys.executable, "-c", program, stderr=-1)
    pid = int(await parent.stderr.readline())
    parent.kill()
    assert await ended(pid)
    await parent.wait()
