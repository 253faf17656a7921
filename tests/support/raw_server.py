"""An HTTP server on loopback whose every byte a test scripts.

    async def script(peer):
        await peer.send(b"HTTP/1.1 200 OK\\r\\nContent-Length: 10\\r\\n\\r\\nhalf")
        peer.hang_up()

    async with RawServer(response(503), script) as server:
        ...  # call server.url, then look at server.requests

Each request gets the next answer, and the last answer repeats. An answer is the bytes to send, or an
async function of the `Peer`.
"""

import asyncio
import socket
import struct
from contextlib import contextmanager, suppress
from dataclasses import dataclass


def response(status=200, body=b"", headers=None):
    """The bytes of a well-formed response."""
    fields = {"Content-Length": len(body), **(headers or {})}
    lines = [f"HTTP/1.1 {status} Scripted", *(f"{name}: {value}" for name, value in fields.items())]
    return "\r\n".join([*lines, "", ""]).encode() + body


def redirect(status, location):
    return response(status, headers={"Location": location})


async def hang_up(peer):
    peer.hang_up()


async def reset(peer):
    peer.reset()


async def stall(peer):
    await asyncio.Event().wait()


def partly(data, ending):
    """Sends `data`, then ends as `hang_up`, `reset` or `stall` does."""

    async def script(peer):
        await peer.send(data)
        await ending(peer)

    return script


def held(answer):
    """An answer that waits, and the event that releases it."""
    release = asyncio.Event()

    async def script(peer):
        await release.wait()
        await (peer.send(answer) if isinstance(answer, bytes) else answer(peer))

    return script, release


@contextmanager
def refusing_port():
    """A loopback port that refuses connections, held so that nobody else gets it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@dataclass
class Request:
    method: str
    target: str
    headers: dict[str, str]  # lower-case names, repeats joined
    body: bytes
    connection: int  # which of the server's connections, from 1
    ordinal: int  # which of that connection's requests, from 1


@dataclass
class Peer:
    request: Request
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    async def send(self, data):
        self.writer.write(data)
        await self.writer.drain()

    def hang_up(self):
        self.writer.close()

    def reset(self):
        no_linger = struct.pack("ii", 1, 0)
        self.writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, no_linger)
        self.writer.transport.abort()


class RawServer:
    """With `read_bodies=False` it answers as soon as the headers are in. `tls` is an SSLContext."""

    def __init__(self, *answers, tls=None, read_bodies=True, port=0):
        self.port = port
        self.answers = list(answers) or [response()]
        self.requests = []
        self.connections = 0
        self._tls = tls
        self._read_bodies = read_bodies
        self._handlers = set()
        self._arrival = asyncio.Condition()

    async def __aenter__(self):
        self._server = await asyncio.start_server(
            self._serve, "127.0.0.1", self.port, ssl=self._tls, limit=2**20
        )
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"
        return self

    async def __aexit__(self, *exc_info):
        self.stop_listening()
        for handler in self._handlers:
            handler.cancel()
        await asyncio.gather(*self._handlers)

    def stop_listening(self):
        self._server.close()

    async def received(self, count):
        """Waits until that many requests have arrived."""
        async with self._arrival:
            await self._arrival.wait_for(lambda: len(self.requests) >= count)

    async def _serve(self, reader, writer):
        self._handlers.add(asyncio.current_task())
        self.connections += 1
        connection, ordinal = self.connections, 0
        try:
            with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                while not writer.is_closing():
                    ordinal += 1
                    request = await self._read(reader, connection, ordinal)
                    await self._answer(Peer(request, reader, writer))
                await writer.wait_closed()
        finally:
            if not writer.is_closing() or writer.transport.get_write_buffer_size():
                writer.transport.abort()

    async def _read(self, reader, connection, ordinal):
        head = (await reader.readuntil(b"\r\n\r\n")).decode(errors="surrogateescape")
        request_line, *lines = head.removesuffix("\r\n\r\n").split("\r\n")
        method, target, _ = request_line.split(" ")
        headers = {}
        for line in lines:
            name, _, value = line.partition(":")
            name, value = name.lower(), value.strip()
            headers[name] = f"{headers[name]}, {value}" if name in headers else value
        body = await reader.readexactly(int(headers.get("content-length", 0))) if self._read_bodies else b""
        return Request(method, target, headers, body, connection, ordinal)

    async def _answer(self, peer):
        answer = self.answers[min(len(self.requests), len(self.answers) - 1)]
        self.requests.append(peer.request)
        async with self._arrival:
            self._arrival.notify_all()
        await (peer.send(answer) if isinstance(answer, bytes) else answer(peer))
