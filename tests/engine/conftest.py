"""Providers whose every answer a test writes out."""

import json
from contextlib import AsyncExitStack

import pytest

from tests.support.raw_server import RawServer, response


@pytest.fixture
async def serve():
    """`await serve(*answers)`. A dict or a list is a 200 with that JSON, and the last answer repeats."""

    def as_answer(given):
        if isinstance(given, dict | list):
            return response(200, json.dumps(given).encode(), {"Content-Type": "application/json"})
        return given

    async with AsyncExitStack() as stack:

        async def start(*answers):
            return await stack.enter_async_context(RawServer(*map(as_answer, answers)))

        yield start
