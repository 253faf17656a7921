"""DBOS on Postgres: an async workflow for each job, with a step for each call and durable sleeps."""

import asyncio
import os
import sys
from typing import Any

import aiohttp
import uvloop
from dbos import DBOS

from benchmarks.workload import HEADERS, INTERVAL, SUBMIT_PATH, WEBHOOK_PATH, ordered_jobs, prompt

http: aiohttp.ClientSession


async def call(method: str, url: str, **options: Any) -> Any:
    async with http.request(method, url, raise_for_status=True, **options) as response:
        return await response.json()


@DBOS.step()
async def submit(url: str, body: dict[str, Any]) -> Any:
    return await call("POST", url, json=body, headers=HEADERS)


@DBOS.step(retries_allowed=True)
async def get(url: str) -> Any:
    return await call("GET", url, headers=HEADERS)


@DBOS.step(retries_allowed=True)
async def deliver(url: str, result: dict[str, Any]) -> None:
    await call("POST", url, json={"result": result})


@DBOS.workflow()
async def run_job(provider: str, body: dict[str, Any]) -> None:
    receipt = await submit(provider + SUBMIT_PATH, body)
    status = receipt["status"]
    while status != "COMPLETED":
        await DBOS.sleep_async(INTERVAL)
        status = (await get(receipt["status_url"]))["status"]
    await deliver(provider + WEBHOOK_PATH, await get(receipt["response_url"]))


async def main(provider: str) -> None:
    global http
    DBOS(config={"name": "jobs", "system_database_url": os.environ["DATABASE_URL"], "log_level": "WARNING"})
    DBOS.launch()
    orders = ordered_jobs()
    async with aiohttp.ClientSession() as http:
        while numbers := await asyncio.to_thread(next, orders, range(0)):
            for number in numbers:
                await DBOS.start_workflow_async(run_job, provider, prompt(number))


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1]))
