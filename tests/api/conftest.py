"""A node without an engine, on which a task stays as it was created and nothing is ever called."""

import pytest

from tests.support.raw_server import refusing_port


@pytest.fixture
async def api(start_relay):
    return await start_relay(role="api")


@pytest.fixture
def plain():
    """The smallest request there is."""
    with refusing_port() as port:
        yield {"targetUrl": f"http://127.0.0.1:{port}/submit"}
