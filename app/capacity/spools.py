"""Temporary files that hold large bodies during a transfer, so that a slow client takes up no memory."""

import asyncio
import io
import os
import tempfile
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from functools import partial

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from app.capacity.budget import OverBudget
from app.capacity.shares import Shares

_PIECE_BYTES = 256 * 1024


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OverBudget(f"The relay cannot keep a large body in TMPDIR: {error.strerror}.") from None


class Spool:
    """A file with no name, encrypted with a key that is only in memory. Write all of it, then read it."""

    def __init__(self, on_close: Callable[[], None]) -> None:
        with _disk_errors():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._on_close: Callable[[], None] | None = on_close
        self._start()

    def _start(self) -> None:
        self.size = 0
        self._cipher = Cipher(algorithms.AES(os.urandom(32)), modes.CTR(bytes(16)))
        self._encryptor = self._cipher.encryptor()

    async def write(self, data: bytes) -> None:
        await asyncio.to_thread(self._write, memoryview(data))

    def _write(self, data: memoryview) -> None:
        with _disk_errors():
            self._file.seek(self.size)
            for start in range(0, len(data), _PIECE_BYTES):
                self._file.write(self._encryptor.update(data[start : start + _PIECE_BYTES]))
            self._file.flush()
        self.size += len(data)

    async def replace(self, data: bytes) -> None:
        self._start()
        await self.write(data)

    def _pieces(self) -> Iterator[bytes]:
        decryptor = self._cipher.decryptor()
        self._file.seek(0)
        for start in range(0, self.size, _PIECE_BYTES):
            yield decryptor.update(self._file.read(min(_PIECE_BYTES, self.size - start)))

    async def pieces(self) -> AsyncIterator[bytes]:
        pieces = self._pieces()
        while piece := await asyncio.to_thread(next, pieces, b""):
            yield piece

    async def read(self) -> bytes:
        return await asyncio.to_thread(self._read)

    def _read(self) -> bytes:
        # Unlike a join of the pieces, this never holds the body twice.
        whole = io.BytesIO(bytes(self.size))
        whole.writelines(self._pieces())
        return whole.getvalue()

    def close(self) -> None:
        if self._on_close:
            self._on_close()
            self._on_close = None
            # Freeing a large file takes a while.
            asyncio.get_running_loop().run_in_executor(None, self._file.close)


class Spools:
    def __init__(self, size: int = 4 * 1024**3) -> None:
        self.shares = Shares(size)

    async def open(self, team_id: int, size: int, longest_wait: float | None = None) -> Spool:
        """Opens a spool, which closes at the latest when the current asyncio task ends. Raises OverBudget.

        Open it before reserving memory, never inside a reservation.
        """
        try:
            taken = await self.shares.take(team_id, size, longest_wait)
        except TimeoutError:
            raise OverBudget from None
        give_back = partial(self.shares.give_back, team_id, taken)
        try:
            spool = Spool(give_back)
        except OverBudget:
            give_back()
            raise
        opener = asyncio.current_task()
        assert opener is not None
        opener.add_done_callback(lambda _: spool.close())
        return spool
