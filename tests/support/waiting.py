"""Waits on conditions, never on a fixed time."""

import asyncio
import inspect
import time


async def eventually(check, timeout=60, describe=lambda: ""):
    """The first truthy value of `check()`, which may be async."""
    deadline = time.monotonic() + timeout
    while True:
        value = check()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, f"Still false after {timeout} s. {describe()}"
        await asyncio.sleep(0.01)
