"""A few short jobs, each checked from its submit to its webhook."""

import asyncio
import hashlib
import sys
from typing import NamedTuple

import httpx
import typer

from app.cli.demo.servers import Json, Stage
from app.cli.display import Bars
from app.cli.errors import printable
from app.domain.statuses import FINAL

_SECONDS_BETWEEN_LOOKS = 0.2


class Job(NamedTuple):
    provider: str
    about: str
    script: Json
    ending: str = "completed"

    @property
    def label(self) -> str:
        return f"{self.provider:<19}{self.about:<9}"


JOBS = (
    Job("fal", "image", {"polls": 2}),
    Job("runwayml", "video", {"polls": 5}),
    Job("elevenlabs-dubbing", "audio", {"polls": 3}),
    Job("meshy", "3D model", {"polls": 4}),
    Job("replicate", "one 503", {"polls": 1, "faults": {"poll": [503]}}),
    Job("luma", "must fail", {"polls": 2, "fail": "The prompt was refused."}, "failed"),
)


class Miss(Exception):
    pass


async def run_tour(stage: Stage, patience: float = 90) -> bool:
    typer.echo(f"Running {len(JOBS)} jobs through a scratch relay. The providers are simulated.\n")
    with Bars(sys.stdout) as bars:
        outcomes = await asyncio.gather(*(_miss_of(stage, job, bars, patience) for job in JOBS))
    misses = [f"{job.provider}: {miss}" for job, miss in zip(JOBS, outcomes, strict=True) if miss]
    for miss in misses:
        typer.echo(f"pollrelay: {printable(miss)}", err=True)
    if not misses:
        typer.echo(f"\nAll {len(JOBS)} jobs were submitted once, and all {len(JOBS)} webhooks verified.")
    return not misses


async def _miss_of(stage: Stage, job: Job, bars: Bars, patience: float) -> str | None:
    try:
        async with asyncio.timeout(patience):
            task = await _follow(stage, job, bars)
            await _check_job(stage, job, task)
            await _check_webhook(stage, task)
    except TimeoutError:
        return f"It did not reach its webhook in {patience:g} s."
    except (Miss, httpx.HTTPError) as error:
        return str(error).partition("\n")[0] or type(error).__name__
    bars.show(job.label, task, "webhook verified")
    return None


async def _follow(stage: Stage, job: Job, bars: Bars) -> Json:
    script = job.script | {"tag": job.provider}
    request = stage.request(
        job.provider, "A lighthouse at dusk", script, pollConfig={"interval": 1}, saveFiles=True
    )
    task = await stage.create(request)
    while True:
        bars.show(job.label, task)
        if task["status"] in FINAL:
            return task
        task = await stage.get(task, wait=_SECONDS_BETWEEN_LOOKS)


async def _check_job(stage: Stage, job: Job, task: Json) -> None:
    if task["status"] != job.ending or job.script.get("fail", "") not in (task["error"] or ""):
        raise Miss(f"It should be {job.ending}, but is {task['status']}. {task['error'] or ''}")
    if (submits := len(stage.simulator.calls_of("submit", job.provider))) != 1:
        raise Miss(f"The provider got {submits} submits.")
    if job.ending == "completed" and not (task["files"] or task["result"].get("bodyUrl")):
        raise Miss("No file was kept.")
    for file in task["files"] or ():
        if file["error"]:
            raise Miss(f"A file was not saved: {file['error']}")
        if hashlib.sha256((await stage.client.get(file["url"])).content).hexdigest() != file["sha256"]:
            raise Miss("A saved file does not match its checksum.")


async def _check_webhook(stage: Stage, task: Json) -> None:
    delivery = await stage.receiver.wait_for(lambda sent: sent.event["task"]["id"] == task["id"], 3600)
    if not delivery.verified:
        raise Miss("Its webhook's signature is wrong.")
    if delivery.event["event"] != f"task.{task['status']}":
        raise Miss(f"Its webhook says {delivery.event['event']}.")
