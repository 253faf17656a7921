"""Sends providers' callbacks, to loopback addresses only, and plays their faults."""

import asyncio
import io
import secrets
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import aiohttp
import orjson
from yarl import URL

from app.simulator.callbacks import CallbackRules, Subscription, is_loopback
from app.simulator.job import Job
from app.simulator.ledger import Call, Callback, Ledger
from app.simulator.script import NO_FAULT, Fault
from app.simulator.wire import InvalidRequest, Reply, to_json

_HUGE_BYTES = 10 * 2**20
_CHALLENGE_SECONDS = 3
_MAX_ANSWER_BYTES = 65_536
# Timers can fire a little early, and the job must have ended by then.
_TIMER_MARGIN = 0.001


@dataclass(slots=True)
class _Feed:
    """The callbacks of one job to one URL."""

    rules: CallbackRules
    subscription: Subscription
    in_order: asyncio.Lock = field(default_factory=asyncio.Lock)


class CallbackSender:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._session: aiohttp.ClientSession | None = None
        self._sending: dict[asyncio.Task[None], Job] = {}
        self._timers: dict[Job, asyncio.TimerHandle] = {}

    async def challenge(self, submit: Call, subscription: Subscription) -> None:
        """Raises InvalidRequest unless the URL echoes a random value."""
        value = secrets.token_hex(16)
        body = to_json({"challenge": value})
        callback = Callback(
            time.time(), submit.provider, None, submit.tag, subscription.url, "challenge", body
        )
        answer = await self._post(callback, _CHALLENGE_SECONDS)
        if callback.status != "not_loopback" and (callback.status != 200 or _echo_in(answer) != value):
            raise InvalidRequest("The callback URL did not echo the challenge")

    def watch(self, job: Job, rules: CallbackRules, subscriptions: Sequence[Subscription]) -> None:
        """Calls back for the job's present phase and for each later one."""
        for subscription in subscriptions:
            job.watchers.append(partial(self._announce, _Feed(rules, subscription)))
            job.watchers[-1](job)
        if subscriptions and job not in self._timers:
            self._timers[job] = asyncio.get_running_loop().call_later(0, self._advance, job)

    async def send_early(self, job: Job) -> None:
        """If the script says "early", ends the job and waits for the first attempt at its callbacks."""
        if job.watchers and job.script.fault_at("callback", 0, job.tag or job.id).name == "early":
            job.finish()
            if first_attempts := [task for task, owner in self._sending.items() if owner is job]:
                await asyncio.wait(first_attempts)

    async def wait_until_sent(self) -> None:
        while self._sending:
            await asyncio.wait(self._sending)

    def forget(self) -> None:
        """Drops every callback that is still to come."""
        for job in self._ledger.jobs.values():
            job.watchers.clear()
        for task in self._sending:
            task.cancel()
        for timer in self._timers.values():
            timer.cancel()
        self._timers.clear()

    async def close(self) -> None:
        self.forget()
        await self.wait_until_sent()
        if self._session:
            await self._session.close()

    def _advance(self, job: Job) -> None:
        """Other jobs move only when looked at. One that calls back must end on time by itself."""
        job.advance()
        del self._timers[job]
        if not job.ended and job.due_at is not None:
            wait = job.due_at - time.time() + _TIMER_MARGIN
            self._timers[job] = asyncio.get_running_loop().call_later(wait, self._advance, job)

    def _announce(self, feed: _Feed, job: Job) -> None:
        if job.phase not in feed.subscription.phases:
            return
        fault = job.next_fault("callback")
        payload = fault.body
        if payload is None:
            # Answers take their host and their wording from the call in hand, which may be a cancel.
            payload = (feed.subscription.payload or feed.rules.payload)(replace(job, call=job.submit))
        body = Reply(payload).content().block
        callback = Callback(0, job.provider, job.id, job.tag, feed.subscription.url, job.phase, body)
        waits = feed.rules.retry_waits if job.phase in feed.rules.retried_phases else ()
        if job.script.retry_seconds is not None:
            waits = [job.script.retry_seconds] * len(waits)
        for _ in range(2 if fault.name == "repeat" else 1):
            self._schedule(job, feed, callback, fault, [fault.delay, *waits])

    def _schedule(self, job: Job, feed: _Feed, callback: Callback, fault: Fault, waits: list[float]) -> None:
        """`waits` holds the seconds before this attempt and before each retry."""

        async def attempt() -> None:
            await asyncio.sleep(waits[0])
            async with feed.in_order:
                sent = replace(callback, at=time.time())
                await self._post(sent, feed.rules.timeout, fault)
            status = sent.status
            is_final = feed.rules.is_final(status) if isinstance(status, int) else status != "no_answer"
            if not is_final and waits[1:]:
                self._schedule(job, feed, replace(callback, attempt=callback.attempt + 1), fault, waits[1:])

        task = asyncio.create_task(attempt())
        self._sending[task] = job
        task.add_done_callback(self._sending.pop)

    async def _post(self, callback: Callback, timeout: float, fault: Fault = NO_FAULT) -> bytes:
        """Records the callback and its outcome in the ledger, and returns the start of the answer."""
        self._ledger.callbacks.append(callback)
        answer = b""
        if not is_loopback(URL(callback.url).host):
            callback.status = "not_loopback"
        elif fault.name == "lose":
            callback.status = "lost"
        else:
            try:
                async with self._client().post(
                    callback.url,
                    data=_padded(callback.body) if fault.name == "huge" else callback.body,
                    headers={"Content-Type": "application/json", **fault.headers},
                    allow_redirects=False,
                    timeout=aiohttp.ClientTimeout(total=timeout),
                ) as response:
                    while len(answer) < _MAX_ANSWER_BYTES and (chunk := await response.content.readany()):
                        answer += chunk
                    callback.status = response.status
            except (aiohttp.ClientError, OSError, ValueError):
                callback.status = "no_answer"
        return answer

    def _client(self) -> aiohttp.ClientSession:
        if self._session is None:
            connector = aiohttp.TCPConnector(limit=0, force_close=True, socket_factory=_loopback_socket)
            self._session = aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())
        return self._session


def _loopback_socket(address_info: aiohttp.AddrInfoType) -> socket.socket:
    """Checks the address that is really dialled, as "localhost" could be set to mean anything."""
    family, kind, protocol, _, address = address_info
    if not is_loopback(str(address[0])):
        raise OSError(f"{address[0]} is not a loopback address")
    return socket.socket(family, kind, protocol)


def _padded(body: bytes) -> aiohttp.BytesIOPayload:
    """Trailing spaces leave the JSON's meaning as it is."""
    return aiohttp.BytesIOPayload(io.BytesIO(body.ljust(_HUGE_BYTES)))


def _echo_in(answer: bytes) -> object:
    try:
        echo = orjson.loads(answer)
    except orjson.JSONDecodeError:
        return None
    return echo.get("challenge") if isinstance(echo, dict) else None
