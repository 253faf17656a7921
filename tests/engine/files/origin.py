"""A provider or CDN whose every path has its own script, and the relay's links as a stranger uses them."""

import asyncio
import hashlib
import json
import random

import httpx

from tests.support.raw_server import RawServer, response
from tests.support.requests import PROVIDER_KEY

PNG = b"\x89PNG\r\n\x1a\n" + random.Random(1).randbytes(4000)
MIB = 1024 * 1024
KEYS = {"Authorization": f"Bearer {PROVIDER_KEY}", "X-Vendor-Key": "vendor-key-0123456789"}


def noise(size):
    return b"\x00\xfe" + random.Random(size).randbytes(size - 2)


def png(**headers):
    return response(200, PNG, {"Content-Type": "image/png"} | headers)


def json_answer(value):
    return response(200, json.dumps(value).encode(), {"Content-Type": "application/json"})


class Origin(RawServer):
    def __init__(self):
        super().__init__(self._route)
        self._scripts = {}

    def serve(self, *answers, name="file"):
        """A new URL that plays the answers in order. The last repeats."""
        path = f"/{len(self._scripts)}/{name}"
        self._scripts[path.split("/")[1]] = list(answers)
        return self.url + path

    def asked(self, url):
        return [r for r in self.requests if r.target.split("/")[1] == url.split("/")[3]]

    def answering(self, answer, **fields):
        """A plain task that gets this answer."""
        return {"targetUrl": self.serve(answer)} | fields

    def linking(self, *urls, **fields):
        """A plain task whose result links to these files."""
        return self.answering(json_answer({"output": urls}), saveFiles=True) | fields

    async def _route(self, peer):
        answers = self._scripts.get(peer.request.target.split("/")[1], [response(404)])
        answer = answers.pop(0) if len(answers) > 1 else answers[0]
        await (peer.send(answer) if isinstance(answer, bytes) else answer(peer))


def polled(origin, done, *, headers=KEYS, **config):
    """A task whose first poll gets `done`."""
    poll_config = {
        "urlTemplate": origin.serve(json_answer({"status": "done"} | done)),
        "statusPath": "status",
        "doneValues": ["done"],
        "forwardAuth": True,
        "forwardHeaders": ["X-Vendor-Key"],
    }
    return origin.answering(
        json_answer({"id": "1"}), headers=headers, pollConfig=poll_config | config, saveFiles=True
    )


class Held:
    """An answer that stops halfway until it is released."""

    def __init__(self, body):
        self.release, self.dropped = asyncio.Event(), asyncio.Event()
        self._data = response(200, body)

    async def __call__(self, peer):
        half = len(self._data) // 2
        await peer.send(self._data[:half])
        hung_up, released = asyncio.create_task(peer.reader.read(1)), asyncio.create_task(self.release.wait())
        try:
            await asyncio.wait([hung_up, released], return_when=asyncio.FIRST_COMPLETED)
        finally:
            hung_up.cancel()
            released.cancel()
            await asyncio.gather(hung_up, released, return_exceptions=True)
        if self.release.is_set():
            await peer.send(self._data[half:])
        else:
            self.dropped.set()


async def fetch(url, method="GET", **headers):
    """With no API key."""
    async with httpx.AsyncClient(trust_env=False, verify=False, timeout=60) as client:
        return await client.request(method, url, headers={n.replace("_", "-"): v for n, v in headers.items()})


async def assert_saved(file, content):
    assert file["error"] is None
    assert (file["size"], file["sha256"]) == (len(content), hashlib.sha256(content).hexdigest())
    assert (await fetch(file["url"])).content == content


def assert_lost(file, words):
    assert words in file["error"]
    assert [file[name] for name in ("url", "contentType", "size", "sha256")] == [None] * 4
