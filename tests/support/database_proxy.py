"""A TCP proxy in front of a test's own Postgres, which can lose an answer, refuse, hang, or be far away."""

import asyncio
import contextlib
from collections import Counter

from psycopg.conninfo import conninfo_to_dict, make_conninfo

# Each kind of write, told by a parameter that only it has. Prepared statements do not repeat their text.
WRITES = {
    "insert": lambda sent: b'"submit_timeout":' in sent,
    "lease": lambda sent: b'"pool":' in sent and b'"size":' in sent,
    "outcomes": lambda sent: b'"job":' in sent and b'"events":' in sent,
    "transaction": lambda sent: b"COMMIT\x00" in sent,
}
# ReadyForQuery outside a transaction: whatever was asked has been committed.
_COMMITTED = b"Z\x00\x00\x00\x05I"


class DatabaseProxy:
    def __init__(self, database_url):
        self._database_url = database_url
        target = conninfo_to_dict(database_url)
        self._socket = f"{target['host']}/.s.PGSQL.{target['port']}"
        self._links, self._doomed = set(), []
        self._is_refusing = False
        self._flowing = asyncio.Event()
        self._flowing.set()
        self.connections, self.lost = 0, Counter()
        self.latency = 0
        """Seconds that each round trip takes."""

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = make_conninfo(self._database_url, host="127.0.0.1", port=self.port, sslmode="disable")
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.refuse()
        await asyncio.gather(*self._links, return_exceptions=True)

    def lose_answer(self, write):
        """The next write of this kind is committed, and its connection dropped before the answer."""
        self._doomed.append(write)

    def refuse(self):
        self._is_refusing = True
        for link in self._links:
            link.cancel()

    def hang(self):
        """Connections stay open and new ones are accepted, but no byte moves."""
        self._flowing.clear()

    def recover(self):
        self._is_refusing = False
        self._flowing.set()

    async def _serve(self, client_reader, client_writer):
        self.connections += 1
        self._links.add(link := asyncio.current_task())
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.ExitStack() as stack:
            stack.callback(self._links.discard, link)
            stack.callback(client_writer.close)
            if self._is_refusing:
                return
            server_reader, server_writer = await asyncio.open_unix_connection(self._socket)
            stack.callback(server_writer.close)
            losing = []
            directions = [
                asyncio.create_task(self._pass_requests(client_reader, server_writer, losing)),
                asyncio.create_task(self._pass_answers(server_reader, client_writer, losing)),
            ]
            for direction in directions:
                stack.callback(direction.cancel)
            await asyncio.wait(directions, return_when=asyncio.FIRST_COMPLETED)

    async def _read(self, reader):
        try:
            data = await reader.read(256 * 1024)
        except OSError:
            data = b""
        await self._flowing.wait()
        return data

    async def _pass_requests(self, reader, writer, losing):
        while data := await self._read(reader):
            if not losing and (write := next((w for w in self._doomed if WRITES[w](data)), None)):
                self._doomed.remove(write)
                losing.append(write)
            if self.latency:
                await asyncio.sleep(self.latency)
            writer.write(data)

    async def _pass_answers(self, reader, writer, losing):
        withheld = b""
        while data := await self._read(reader):
            if not losing:
                writer.write(data)
            elif (withheld := withheld + data).endswith(_COMMITTED):
                self.lost[losing[0]] += 1
                return
