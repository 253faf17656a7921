"""Lets a client that is still sending its body see the refusal."""

import asyncio
import contextlib

from starlette.types import Message, Receive, Scope, Send

_SECONDS_TO_LINGER = 10


def closes_after_answer(scope: Scope) -> bool:
    """On a connection that stays open, the server itself discards what was not read."""
    return scope.get("method") in ("POST", "PUT") and (
        scope["http_version"] == "1.0"
        or any(name == b"connection" and b"close" in value.lower() for name, value in scope["headers"])
    )


class BodyDrainer:
    """Closing a socket with unread input resets it, and the client loses the answer.

    So the answer is sent at once, but ended only when the rest of the body has been thrown away.
    """

    def __init__(self, receive: Receive, send: Send) -> None:
        self._receive = receive
        self._send = send
        self._has_more = True

    async def receive(self) -> Message:
        message = await self._receive()
        self._has_more = message.get("more_body", False)
        return message

    async def send(self, message: Message) -> None:
        if self._has_more and message["type"] == "http.response.body" and not message.get("more_body"):
            await self._send({**message, "more_body": True})
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_SECONDS_TO_LINGER):
                    while self._has_more:
                        await self.receive()
            message = {"type": "http.response.body"}
        await self._send(message)
