"""A paced call gets its turn, however slow its node is."""

import asyncio
from types import SimpleNamespace

import pytest

from app.domain.queue.admission import DueFlow, Load, admit
from app.domain.queue.work import Pool
from app.engine.pacing import Pacer
from app.store.secrets.stored_credentials import StoredCredentials
from tests.support.requests import PROVIDER_KEY, generic_task
from tests.support.waiting import eventually


@pytest.mark.parametrize("rate", [0.1, 1, 20, 1000])
@pytest.mark.parametrize(("preparing", "oversleeping"), [(0.09, 0), (8, 0), (0, 0.2), (1, 3)])
async def test_a_call_that_keeps_missing_its_slot_meets_one_in_the_end(
    monkeypatch, rate, preparing, oversleeping
):
    now = 1000.0

    async def sleep(seconds):
        nonlocal now
        now += max(0, seconds) + oversleeping

    monkeypatch.setattr("app.engine.pacing.asyncio", SimpleNamespace(sleep=sleep))
    pacer, met = Pacer(SimpleNamespace(now=lambda: now)), []
    for _ in range(10):
        claim = SimpleNamespace(flow_id=1, pool=Pool.POLL)
        lane = DueFlow(1, Pool.POLL, "a", 1, version=0, requests_per_second=rate)
        pacer.assign([claim], admit([lane], Load(), now, pacer.estimates).grants, now)
        now += preparing
        met.append(await pacer.meets_slot(claim, 0))

    assert any(met)


async def test_a_step_that_takes_longer_to_prepare_than_a_lease_is_run(start_relay, sim, monkeypatch):
    relay = await start_relay(lease_seconds=1)
    made = await relay.client.post("/v1/tokens", json={"name": "key", "value": f"Bearer {PROVIDER_KEY}"})
    request, find = generic_task(sim), StoredCredentials.find
    request["headers"]["Authorization"] = made.json()["token"]["id"]

    async def slowly(*arguments):
        await asyncio.sleep(1.2)
        return await find(*arguments)

    monkeypatch.setattr(StoredCredentials, "find", slowly)
    await relay.create(request)

    await eventually(lambda: sim.jobs)
