"""Makes sure that a client which is still uploading its body receives the error that refuses it."""

import asyncio
import contextlib

from starlette.types import Message, Receive, Scope, Send

_SECONDS_TO_DRAIN = 10


def closes_after_answer(scope: Scope) -> bool:
    """Only such a request needs draining. On a kept-alive connection, the server discards unread input."""
    return scope.get("method") in ("POST", "PUT") and (
        scope["http_version"] == "1.0"
        or any(name == b"connection" and b"close" in value.lower() for name, value in scope["headers"])
    )


class BodyDrainer:
    """Sends the answer at once, but ends it only after reading and discarding the rest of the request.

    Closing a socket that has unread input resets the connection, and the client then loses the answer.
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
                async with asyncio.timeout(_SECONDS_TO_DRAIN):
                    while self._has_more:
                        await self.receive()
            message = {"type": "http.response.body"}
        await self._send(message)
