"""One address for callbacks that outlasts the node behind it, as a restarted node has a new port."""

import asyncio
import contextlib

from yarl import URL


class Forwarder:
    def __init__(self, target_url):
        """`target_url` gives the node's URL, or None while it is down."""
        self._target_url = target_url
        self._links = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links, return_exceptions=True)

    async def _serve(self, caller_reader, caller_writer):
        self._links.add(link := asyncio.current_task())
        link.add_done_callback(self._links.discard)
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(caller_writer):
            if url := self._target_url():
                node_reader, node_writer = await asyncio.open_connection("127.0.0.1", URL(url).port)
                await asyncio.gather(_copy(caller_reader, node_writer), _copy(node_reader, caller_writer))


async def _copy(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(65_536):
            writer.write(data)
