"""A webhook receiver that checks both signatures, remembers what came and can be told to misbehave."""

import asyncio
import hashlib
import hmac
import inspect
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from aiohttp import web
from standardwebhooks import Webhook, WebhookVerificationError

from app.simulator.script import PASSING_FAULTS, Fault, draw_fault, parse_faults
from app.simulator.wire import MAX_REQUEST_BYTES, Reply, listen, lower_headers, outcome, send, spoil


@dataclass(slots=True, eq=False)
class Delivery:
    at: float
    path: str
    headers: dict[str, str] = field(repr=False)
    body: bytes = field(repr=False)
    verified: bool
    status: int | str  # The status answered, or the fault's name.

    @property
    def event(self) -> Any:
        """The body parsed, or None if it is not JSON."""
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            return None


class Receiver:
    """Takes webhooks on any path. `faults` are played in order, one per delivery, and used up."""

    def __init__(
        self,
        secret: str | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        faults: list[Any] | None = None,
        max_bytes: int | None = None,
        fault_rate: float = 0,
        seed: int = 0,
        on_delivery: Callable[[Delivery], object] | None = None,
        max_deliveries: int = 100_000,
        max_kept_bytes: int = 256 * 2**20,
    ) -> None:
        self.secret, self.max_bytes, self.on_delivery = secret, max_bytes, on_delivery
        self.faults: list[Any] = list(faults or ())
        self.fault_rate, self.seed = fault_rate, seed
        self.random_faults: list[Any] = list(PASSING_FAULTS)
        self.deliveries: list[Delivery] = []
        self.url = ""
        self._address = host, port
        self._max_deliveries, self._max_kept_bytes = max_deliveries, max_kept_bytes
        self._received = self._kept_bytes = 0
        self._waiters: set[asyncio.Queue[Delivery]] = set()

    async def __aenter__(self) -> Self:
        app = web.Application(client_max_size=MAX_REQUEST_BYTES)
        app.router.add_route("*", "/{path:.*}", self.handle)
        self._runner, self.url = await listen(app, *self._address)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._runner.cleanup()

    async def wait_for(
        self, predicate: Callable[[Delivery], object] = lambda _: True, timeout: float = 30
    ) -> Delivery:
        """The first delivery, past or to come, that satisfies the predicate."""
        for delivery in self.deliveries:
            if predicate(delivery):
                return delivery
        arrivals: asyncio.Queue[Delivery] = asyncio.Queue()
        self._waiters.add(arrivals)
        try:
            async with asyncio.timeout(timeout):
                while not predicate(delivery := await arrivals.get()):
                    pass
        except TimeoutError:
            message = f"No matching webhook in {timeout} s; {len(self.deliveries)} others arrived"
            raise TimeoutError(message) from None
        finally:
            self._waiters.discard(arrivals)
        return delivery

    def clear(self) -> None:
        self.deliveries.clear()
        self._kept_bytes = 0

    async def handle(self, request: web.Request) -> web.StreamResponse:
        at, headers, body = time.time(), lower_headers(request.raw_headers), await request.read()
        too_large = self.max_bytes is not None and len(body) > self.max_bytes
        fault = Fault(status=413) if too_large else self._next_fault()
        reply = Reply({"received": True}) if fault.answers_normally else spoil(fault, _refusal)
        verified = _verify(self.secret, headers, body) if self.secret else False
        delivery = Delivery(at, request.raw_path, headers, body, verified, outcome(fault, reply))
        self._keep(delivery)
        if self.on_delivery and inspect.isawaitable(pending := self.on_delivery(delivery)):
            await pending
        for arrivals in self._waiters:
            arrivals.put_nowait(delivery)
        if fault.delay:
            await asyncio.sleep(fault.delay)
        return await send(request, reply, fault)

    def _next_fault(self) -> Fault:
        self._received += 1
        if not self.faults:
            choices = parse_faults(*self.random_faults) if self.fault_rate else ()
            return draw_fault(self.fault_rate, choices, f"{self.seed}/{self._received}")
        fault = Fault.model_validate(self.faults.pop(0))
        if fault.times > 1:
            self.faults.insert(0, fault.model_copy(update={"times": fault.times - 1}))
        return fault

    def _keep(self, delivery: Delivery) -> None:
        self._kept_bytes += len(delivery.body)
        while self.deliveries and (
            len(self.deliveries) >= self._max_deliveries or self._kept_bytes > self._max_kept_bytes
        ):
            self._kept_bytes -= len(self.deliveries.pop(0).body)
        self.deliveries.append(delivery)


def _refusal(status: int, message: str) -> Reply:
    return Reply({"error": message}, status)


def _verify(secret: str, headers: dict[str, str], body: bytes) -> bool:
    try:
        Webhook(secret).verify(body, headers)
    except (WebhookVerificationError, ValueError):
        return False
    parts = [part.strip().partition("=") for part in headers.get("x-asyncqueue-signature", "").split(",")]
    timestamp = next((value for name, _, value in parts if name == "t"), "")
    expected = hmac.new(secret.encode(), f"{timestamp}.".encode() + body, hashlib.sha256).hexdigest()
    signatures = [value.encode() for name, _, value in parts if name == "v1"]
    return timestamp.isdigit() and any(hmac.compare_digest(expected.encode(), s) for s in signatures)
