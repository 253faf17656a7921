"""A few short jobs, each checked from its submit to its webhook."""

import asyncio
import hashlib
import json
import sys
from typing import Literal, NamedTuple

import httpx
import typer

from app.cli.demo.servers import APPROVAL, DemoServers, Json
from app.cli.display import Bars
from app.cli.errors import printable
from app.domain.statuses import FINAL

_SECONDS_BETWEEN_CHECKS = 0.2


class Job(NamedTuple):
    provider: str
    about: str
    script: Json
    final_status: str = "completed"
    ends_by: Literal["poll", "callback", "signal"] = "poll"

    @property
    def label(self) -> str:
        return f"{self.provider:<19}{self.about:<9}"


JOBS = (
    Job("fal", "image", {"seconds": 1}, ends_by="callback"),
    Job("runwayml", "video", {"polls": 5}),
    Job("elevenlabs-dubbing", "audio", {"polls": 3}),
    Job("meshy", "3D model", {"polls": 4}),
    Job("replicate", "one 503", {"polls": 1, "faults": {"poll": [503]}}),
    Job("luma", "must fail", {"polls": 2, "fail": "The prompt was refused."}, "failed"),
    Job("a person", "approval", {}, ends_by="signal"),
)


class CheckFailed(Exception):
    pass


async def run_checked_jobs(servers: DemoServers, timeout: float = 90) -> bool:
    typer.echo(f"Running {len(JOBS)} jobs through a scratch relay. The providers are simulated.\n")
    with Bars(sys.stdout) as bars:
        outcomes = await asyncio.gather(*(_failure_of(servers, job, bars, timeout) for job in JOBS))
    failures = [f"{job.provider}: {failure}" for job, failure in zip(JOBS, outcomes, strict=True) if failure]
    for failure in failures:
        typer.echo(f"pollrelay: {printable(failure)}", err=True)
    if not failures:
        typer.echo(f"\nAll {len(JOBS)} jobs were submitted once, and all {len(JOBS)} webhooks verified.")
    return not failures


async def _failure_of(servers: DemoServers, job: Job, bars: Bars, timeout: float) -> str | None:
    try:
        async with asyncio.timeout(timeout):
            task = await _follow(servers, job, bars)
            await _check_job(servers, job, task)
            await _check_webhook(servers, task)
    except TimeoutError:
        return f"It did not reach its webhook in {timeout:g} s."
    except (CheckFailed, httpx.HTTPError) as error:
        return str(error).partition("\n")[0] or type(error).__name__
    how = "" if job.ends_by == "poll" else f"{job.ends_by} received, "
    bars.show(job.label, task, f"{how}webhook verified")
    return None


def _request(servers: DemoServers, job: Job) -> Json:
    script = job.script | {"tag": job.provider}
    if job.ends_by == "signal":
        return servers.approval_request(script)
    # The first poll of a job that calls back is far off, so that only the callback can end it quickly.
    config = {"interval": 30 if job.ends_by == "callback" else 1}
    return servers.request(job.provider, "A lighthouse at dusk", script, pollConfig=config, saveFiles=True)


async def _follow(servers: DemoServers, job: Job, bars: Bars) -> Json:
    task = await servers.create(_request(servers, job))
    signal_token = task["signalToken"]
    while True:
        bars.show(job.label, task)
        if task["status"] in FINAL:
            return task
        if task["status"] == "waiting":
            await servers.approve(signal_token)
        task = await servers.get(task, wait=_SECONDS_BETWEEN_CHECKS)


async def _check_job(servers: DemoServers, job: Job, task: Json) -> None:
    if task["status"] != job.final_status or job.script.get("fail", "") not in (task["error"] or ""):
        raise CheckFailed(f"It should be {job.final_status}, but is {task['status']}. {task['error'] or ''}")
    if (submits := len(servers.simulator.calls_of("submit", job.provider))) != 1:
        raise CheckFailed(f"The provider got {submits} submits.")
    if job.ends_by != "poll" and f"{job.ends_by}.received" not in await servers.event_types(task):
        raise CheckFailed(f"No {job.ends_by} arrived.")
    if job.ends_by == "signal":
        if json.loads(task["result"]["body"] or "null") != APPROVAL:
            raise CheckFailed("Its result is not the signal's.")
    elif job.final_status == "completed" and not (task["files"] or task["result"].get("bodyUrl")):
        raise CheckFailed("No file was kept.")
    for file in task["files"] or ():
        if file["error"]:
            raise CheckFailed(f"A file was not saved: {file['error']}")
        if hashlib.sha256((await servers.client.get(file["url"])).content).hexdigest() != file["sha256"]:
            raise CheckFailed("A saved file does not match its checksum.")


async def _check_webhook(servers: DemoServers, task: Json) -> None:
    delivery = await servers.receiver.wait_for(lambda sent: sent.event["task"]["id"] == task["id"], 3600)
    if not delivery.verified:
        raise CheckFailed("Its webhook's signature is wrong.")
    if delivery.event["event"] != f"task.{task['status']}":
        raise CheckFailed(f"Its webhook says {delivery.event['event']}.")
