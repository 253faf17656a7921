import json

import aiohttp
import pytest

from app.simulator import Simulator


class Client:
    """Calls the simulator with a key, and returns responses whose bodies are already read."""

    def __init__(self, session, origin):
        self.session, self.origin = session, origin

    async def call(self, method, url, script=None, headers=None, **options):
        headers = {"Authorization": "Bearer sk-secret"} if headers is None else dict(headers)
        if script is not None:
            headers["X-Simulator"] = json.dumps(script)
        url = self.origin + url if url.startswith("/") else url
        response = await self.session.request(method, url, headers=headers, **options)
        await response.read()
        return response

    async def json(self, method, url, script=None, **options):
        return await (await self.call(method, url, script, **options)).json()

    async def start(self, **script):
        """Submits a generic job, and returns its status path."""
        return "/v1/jobs/" + (await self.json("POST", "/v1/generate", script))["job_id"]


@pytest.fixture
async def sim():
    async with Simulator() as simulator:
        yield simulator


@pytest.fixture
async def client(sim):
    # On a reused connection, aiohttp would quietly repeat a GET that was hung up on.
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(force_close=True)) as session:
        yield Client(session, sim.url)
