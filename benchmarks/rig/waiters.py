"""The relay and the providers' SDKs, each as something that starts simulated jobs and waits for them."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, NamedTuple

import orjson

from app.simulator import SCRIPT_HEADER, Delivery, Receiver, Simulator
from benchmarks import workload
from benchmarks.rig.processes import line_with, require_package, running, scratch_folder
from benchmarks.rig.relay import Relay

_SDK_PACKAGES = {"fal": "fal_client", "replicate": "replicate"}
_SUBMITS: dict[str, tuple[str, dict[str, Any]]] = {
    "fal": (workload.SUBMIT_PATH, workload.prompt(0)),
    "replicate": ("/v1/models/acme/flux/predictions", {"input": workload.prompt(0)}),
    "dashscope": (
        "/api/v1/services/aigc/video-generation/video-synthesis",
        {"model": "wan2.6-t2v", "input": workload.prompt(0)},
    ),
}


class Waiter(NamedTuple):
    name: str
    start: Callable[[dict[str, Any]], Awaitable[object]]  # Takes a job's script.
    results: dict[str, float]  # When each job's result came, by its tag.


@contextlib.asynccontextmanager
async def through_relay(relay: Relay, simulator: Simulator, template: str) -> AsyncIterator[Waiter]:
    """The tasks name their template and set nothing about polling."""
    results: dict[str, float] = {}
    path, body = _SUBMITS[template]
    # The simulated providers share an origin. With one key, they would share a rate limit too.
    key = f"{workload.HEADERS['Authorization']}-{template}"

    def note(delivery: Delivery) -> None:
        if b"/files/" in delivery.body:  # Only a webhook that carries the result counts.
            results.setdefault(delivery.path.removeprefix("/"), delivery.at)

    async def start(script: dict[str, Any]) -> None:
        task = {
            "targetUrl": simulator.url + path,
            "headers": {"Authorization": key, SCRIPT_HEADER: orjson.dumps(script).decode()},
            "body": body,
            "provider": template,
            "onCompleteUrl": f"{receiver.url}/{script['tag']}",
        }
        await relay.client.request("POST", "/v1/tasks", orjson.dumps(task))

    async with Receiver(on_delivery=note) as receiver:
        yield Waiter(f"relay, {template}", start, results)


@contextlib.asynccontextmanager
async def through_sdk(simulator: Simulator, provider: str) -> AsyncIterator[Waiter]:
    """In a process of its own, as the relay is, so that it never waits for the simulator's event loop."""
    require_package(_SDK_PACKAGES[provider])
    results: dict[str, float] = {}

    async def start(script: dict[str, Any]) -> None:
        assert process.stdin is not None
        process.stdin.write(orjson.dumps(script) + b"\n")

    async def read_results() -> None:
        assert process.stdout is not None
        async for line in process.stdout:
            tag, at = line.decode().split()
            results[tag] = float(at)

    command = (sys.executable, "-m", "benchmarks.peers.on_sdks", provider, simulator.url)
    with scratch_folder() as folder:
        async with running(folder, *command) as process:
            await line_with(process, "ready")
            reading = asyncio.create_task(read_results())
            try:
                yield Waiter(f"{_SDK_PACKAGES[provider].replace('_', '-')} package", start, results)
            finally:
                reading.cancel()
