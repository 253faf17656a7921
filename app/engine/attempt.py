"""One try at one step: its claim, its outcome so far, and the means to call out."""

import asyncio
import random
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from typing import NamedTuple

from app import metrics
from app.domain import backoff
from app.domain.answers import Answer, is_binary_type
from app.domain.credentials import Credentials
from app.domain.limits import Limits
from app.domain.plan import Job, Token
from app.domain.provider_calls import ProviderCall
from app.domain.views import Views
from app.domain.work import Claim, Outcome, Step
from app.outbound import Call, Outbound, Reply
from app.store.store import Store

CALL_TIMEOUT = 30
_LARGE_BODIES_AT_ONCE = 2


@dataclass(slots=True)
class Tools:
    """What all steps of a node share."""

    store: Store
    outbound: Outbound
    views: Views
    limits: Limits
    chance: Callable[[], float] = random.random
    # A parsed body takes several times its size, so large ones wait on disk for their turn.
    large_bodies: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_LARGE_BODIES_AT_ONCE))


class Received(NamedTuple):
    answer: Answer
    reply: Reply | None = None
    """Holds the bytes when the answer does not."""

    @property
    def size(self) -> int:
        return self.reply.size if self.reply else len(self.answer.body or b"")


class Attempt:
    __slots__ = ("claim", "has_called", "outcome", "plan", "tokens", "tools")

    def __init__(self, tools: Tools, claim: Claim) -> None:
        self.tools = tools
        self.claim = claim
        self.plan = claim.plan
        self.outcome = Outcome.of(claim)
        self.tokens: Mapping[str, Token] = {}
        self.has_called = False

    @property
    def job(self) -> Job:
        return self.outcome.job or self.claim.job or Job()

    def now(self) -> float:
        return self.tools.store.clock.now()

    def retry_after(self, headers: Mapping[str, str]) -> float:
        return backoff.retry_after(headers, time.time()) or 0

    def wait(self, own: float, headers: Mapping[str, str] | None = None) -> float:
        """Our own backoff with jitter, or the wait that the answer asks for if that is longer."""
        return max(backoff.jittered(own, self.tools.chance()), self.retry_after(headers or {}))

    def call(self, request: ProviderCall, trusts: Callable[[str], bool], needs_credentials: bool) -> Call:
        """Raises TaskFailure if a stored credential is gone, or is needed where it may not go."""
        credentials = Credentials(request.headers, self.tokens, trusts)
        if needs_credentials:
            credentials.require_at(request.url)
        limits = self.tools.limits
        return Call(
            request.method,
            request.url,
            credentials.harmless,
            credentials.secret,
            credentials.may_go_to,
            request.body,
            timeout=CALL_TIMEOUT,
            max_bytes=limits.max_response_bytes,
            max_file_bytes=limits.max_file_bytes,
            patient=True,
        )

    async def send(self, step: Step, call: Call) -> Reply:
        """Raises CallFailed."""
        self.has_called = True
        started, answered = time.monotonic(), None
        try:
            reply = await self.tools.outbound.send(call)
            answered = reply.status_code
            return reply
        finally:
            metrics.record_call(step, answered, time.monotonic() - started)

    async def exchange(self, step: Step, call: Call) -> AbstractContextManager[Received]:
        """Raises CallFailed. A large body is freed when the context is left."""
        reply = await self.send(step, call)
        answer = Answer(reply.status_code, reply.headers, reply.body, reply.duration_ms)
        if reply.body is not None:
            return nullcontext(Received(answer))
        with ExitStack() as held:
            held.callback(reply.close)
            if reply.size <= call.max_bytes and not is_binary_type(answer.content_type):
                await self.tools.large_bodies.acquire()
                held.callback(self.tools.large_bodies.release)
                answer.body = await reply.read()
            held.callback(answer.forget_body)
            return _holding(Received(answer, reply), held.pop_all())


@contextmanager
def _holding(received: Received, held: ExitStack) -> Iterator[Received]:
    with held:
        yield received
