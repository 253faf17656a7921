import pytest


@pytest.fixture
def plain_task(sim, receiver):
    """Makes the request for a task that completes at once and has a webhook."""
    return lambda **fields: {"targetUrl": f"{sim.url}/v1/echo", "onCompleteUrl": receiver.url} | fields


@pytest.fixture
def deliver(relay, plain_task):
    """Runs such a task until its webhook is delivered or given up."""

    async def run(**fields):
        return await relay.delivered(await relay.create(plain_task(**fields)))

    return run
