"""Finds out whose request it is, and holds each key to its request rate."""

import asyncio
import time
from typing import NamedTuple

from starlette.requests import Request

from app.domain.errors import TooMany, Unauthorized
from app.store.secrets.teams import Caller, Teams

# A revoked key works for this long at most.
CACHE_SECONDS = 2
_MOST_CACHED = 10_000


class _Lookup(NamedTuple):
    at: float
    caller: asyncio.Task[Caller | None]


def presented_key(request: Request) -> str | None:
    if key := request.headers.get("x-api-key", "").strip():
        return key
    scheme, _, key = request.headers.get("authorization", "").strip().partition(" ")
    return key.strip() if scheme.lower() == "bearer" else None


class Authenticator:
    def __init__(self, teams: Teams, requests_per_second: float | None) -> None:
        self._teams = teams
        self._rate = requests_per_second
        self._lookups: dict[str, _Lookup] = {}
        self._busy_until: dict[str, float] = {}

    async def caller(self, request: Request) -> Caller:
        caller = await self.identify(request)
        request.state.team_id = caller.team_id
        if self._rate:
            self._count(caller, self._rate)
        return caller

    async def identify(self, request: Request) -> Caller:
        key = presented_key(request)
        if not key:
            raise Unauthorized("unauthorized", "Send an API key in X-API-Key, or as Authorization: Bearer.")
        caller = await self._holder(key)
        if caller is None:
            raise Unauthorized(
                "unauthorized", "This API key is unknown or revoked. `pollrelay keys create` makes a new one."
            )
        return caller

    async def _holder(self, key: str) -> Caller | None:
        now, lookup = time.monotonic(), self._lookups.get(key)
        if lookup is None or now - lookup.at > CACHE_SECONDS:
            if len(self._lookups) >= _MOST_CACHED:
                self._lookups.clear()
            lookup = self._lookups[key] = _Lookup(now, asyncio.create_task(self._teams.caller(key=key)))
        caller = None
        try:
            caller = lookup.caller.result() if lookup.caller.done() else await asyncio.shield(lookup.caller)
            return caller
        finally:
            if caller is None:
                self._lookups.pop(key, None)

    def _count(self, caller: Caller, rate: float) -> None:
        """A key may use a second's worth of requests at once."""
        now = time.monotonic()
        busy_until = max(now, self._busy_until.get(caller.key_id, now)) + 1 / rate
        if (excess := busy_until - now - max(1, 1 / rate)) > 1e-6:
            message = f"This API key is over its limit of {rate:g} requests a second. Wait and try again."
            raise TooMany("too_many_requests", message, excess)
        self._busy_until[caller.key_id] = busy_until
