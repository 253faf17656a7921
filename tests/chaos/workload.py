"""The tasks of a run, and the client that posts and cancels them as a careful user would."""

import asyncio
import random
from dataclasses import dataclass, field

import aiohttp

from tests.support.relay import API_KEY
from tests.support.requests import fal_task, generic_task

SUBMIT_TIMEOUT = 4
MAX_IN_FLIGHT = 5
RECEIVER_KEY = "receiver-key-0123456789"
URL_KEY = "url-key-0123456789"
PROMPT = "A prompt that is nobody else's business"
_TASKS_PER_FLOW = 40
_REQUESTS_AT_ONCE = 200
_PATIENCE = aiohttp.ClientTimeout(total=5)

# Each of the last four makes a job and then hides it, which must end as an unknown outcome.
_SUBMIT_FAULTS = [429, 500, 503, 503, {"delay": 1}, {"delay": 2}, "hangup", "cut", "gateway", "stall"]
_LATER_FAULTS = [500, 502, 503, "hangup", "cut", "html", "junk", {"delay": 1}, {"delay": 2}]


@dataclass(eq=False)
class Order:
    """One task that the user wants, and all that the relay told them about it."""

    tag: str
    request: dict
    flow: str | None
    cancel_after: float | None
    repost_after: float | None
    ids: set = field(default_factory=set)
    created: int = 0
    cancel_confirmed: bool = False
    surprises: list = field(default_factory=list)

    @property
    def id(self):
        return min(self.ids, default=None)


def make_orders(count, seed, sim, receiver_url):
    dice = random.Random(f"orders {seed}")
    return [_order(number, seed, dice, sim, receiver_url) for number in range(count)]


def _order(number, seed, dice, sim, receiver_url):
    tag, kind = f"task-{number}", dice.random()
    flow = f"flow-{number // (_TASKS_PER_FLOW * 10)}" if dice.random() < 0.1 else None
    script = {"tag": tag, "polls": dice.randint(1, 3), "seed": seed, "faultRate": 0.04}
    script["randomFaults"] = {"submit": _SUBMIT_FAULTS} | dict.fromkeys(("poll", "result"), _LATER_FAULTS)
    if dice.random() < 0.05:
        script["fail"] = "The model refused"
    if dice.random() < 0.2:
        # So that a pause always finds calls under way.
        script["faults"] = {"poll": [{"delay": 0.5, "times": 3}]}
    fields = {
        "body": {"prompt": PROMPT},
        "timeout": SUBMIT_TIMEOUT,
        "onCompleteUrl": f"{receiver_url}/hook?key={URL_KEY}",
        "webhookHeaders": {"Authorization": f"Bearer {RECEIVER_KEY}"},
        "metadata": {"tag": tag},
        # A 429 holds back a whole key, so the tasks are spread over many, as those of many users are.
        "flowControl": {"key": flow, "maxInFlight": MAX_IN_FLIGHT}
        if flow
        else {"key": f"user-{number % 20}"},
    }
    if flow and number // (_TASKS_PER_FLOW * 10) % 2:
        fields["flowControl"]["requestsPerSecond"] = 20
    repost_after = dice.uniform(0, 3) if dice.random() < 0.1 else None
    fields["idempotencyKey"] = tag
    if kind < 0.45:
        request = fal_task(sim, script, pollConfig={"interval": 1}, **fields)
    else:
        request = generic_task(sim, script, {"interval": 1}, **fields)
    if kind > 0.9:
        request |= {"targetUrl": f"{sim.url}/v1/echo", "pollConfig": None}
    return Order(tag, request, flow, dice.uniform(0, 3) if dice.random() < 0.08 else None, repost_after)


class Client:
    """Sends each request to any node, and again to another until one gives a definite answer."""

    def __init__(self, session, urls, seed):
        self._session, self._urls, self._dice = session, urls, random.Random(seed)
        self._turns = asyncio.Semaphore(_REQUESTS_AT_ONCE)
        self.retries = 0

    async def place(self, order):
        await asyncio.gather(self._create_and_cancel(order), self._repost(order))

    async def _create_and_cancel(self, order):
        await self._create(order)
        if order.cancel_after is not None and order.id:
            await asyncio.sleep(order.cancel_after)
            status, answer = await self.send("POST", f"/v1/tasks/{order.id}/cancel")
            order.cancel_confirmed = status == 200
            if status not in (200, 409):
                order.surprises.append(f"cancel answered {status} {answer}")

    async def _repost(self, order):
        if order.repost_after is not None:
            await asyncio.sleep(order.repost_after)
            await self._create(order)

    async def _create(self, order):
        status, answer = await self.send("POST", "/v1/tasks", order.request)
        if status in (200, 201):
            order.ids.add(answer["task"]["id"])
            order.created += status == 201
        else:
            order.surprises.append(f"create answered {status} {answer}")

    async def send(self, method, path, body=None):
        # Unbounded, the repeats would swamp a slow machine, and the run would measure only that.
        async with self._turns:
            return await self._until_answered(method, path, body)

    async def _until_answered(self, method, path, body):
        while True:
            try:
                async with self._session.request(
                    method,
                    self._dice.choice(self._urls()) + path,
                    json=body,
                    headers={"X-API-Key": API_KEY},
                    timeout=_PATIENCE,
                ) as response:
                    if response.status != 503:
                        return response.status, await response.json()
            except (aiohttp.ClientError, TimeoutError):
                pass
            self.retries += 1
            await asyncio.sleep(self._dice.uniform(0.2, 1))
