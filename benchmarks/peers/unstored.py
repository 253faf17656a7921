"""The limit: asyncio and aiohttp make the calls, and nothing is stored."""

import asyncio
import sys
from typing import Any

import aiohttp
import uvloop

from benchmarks.workload import HEADERS, INTERVAL, SUBMIT_PATH, WEBHOOK_PATH, ordered_jobs, prompt


async def run_job(http: aiohttp.ClientSession, provider: str, number: int) -> None:
    async def call(method: str, url: str, **options: Any) -> Any:
        async with http.request(method, url, raise_for_status=True, **options) as response:
            return await response.json()

    receipt = await call("POST", provider + SUBMIT_PATH, json=prompt(number), headers=HEADERS)
    status = receipt["status"]
    while status != "COMPLETED":
        await asyncio.sleep(INTERVAL)
        status = (await call("GET", receipt["status_url"], headers=HEADERS))["status"]
    result = await call("GET", receipt["response_url"], headers=HEADERS)
    await call("POST", provider + WEBHOOK_PATH, json={"result": result})


async def main(provider: str) -> None:
    orders = ordered_jobs()
    async with aiohttp.ClientSession() as http:
        while numbers := await asyncio.to_thread(next, orders, range(0)):
            await asyncio.gather(*(run_job(http, provider, number) for number in numbers))


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1]))
