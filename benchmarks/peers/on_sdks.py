"""A provider's official package, waiting for jobs at its default pace: `on_sdks fal|replicate URL`.

Each line of standard input is a job's script. Each line of output is a job's tag and when its result came.
"""

import asyncio
import importlib
import json
import sys
import time
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from typing import Any

import uvloop

from benchmarks.workload import prompt

_SCRIPT_HEADER = "X-Simulator"
RunJob = Callable[[str], Awaitable[object]]


def fal(url: str) -> RunJob:
    package: Any = importlib.import_module("fal_client")
    package.client.QUEUE_URL_FORMAT = url + "/"  # It has no option for this.
    client = package.AsyncClient(key="id:secret")

    async def run_job(script: str) -> object:
        handle = await client.submit("fal-ai/flux/dev", prompt(0), headers={_SCRIPT_HEADER: script})
        return (await handle.get())["images"]

    return run_job


def replicate(url: str) -> RunJob:
    current_script = ContextVar[str]("script")

    async def add_script(request: Any) -> None:
        request.headers[_SCRIPT_HEADER] = current_script.get()  # A create takes no headers of its own.

    package = importlib.import_module("replicate")
    client = package.Client(api_token="secret", base_url=url, event_hooks={"request": [add_script]})

    async def run_job(script: str) -> object:
        current_script.set(script)
        prediction = await client.predictions.async_create(model="acme/flux", input=prompt(0))
        await prediction.async_wait()
        return prediction.output

    return run_job


async def main(run_job: RunJob) -> None:
    async def report(script: str) -> None:
        if await run_job(script):
            print(json.loads(script)["tag"], time.time(), flush=True)

    print("ready", flush=True)
    async with asyncio.TaskGroup() as jobs:
        while line := await asyncio.to_thread(sys.stdin.readline):
            jobs.create_task(report(line.strip()))


if __name__ == "__main__":
    uvloop.run(main({"fal": fal, "replicate": replicate}[sys.argv[1]](sys.argv[2])))
