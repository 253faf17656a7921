"""Saved files and large results, on local disk or in an S3-compatible store."""

import asyncio
import os
import re
import shutil
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from io import BufferedRandom
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar, cast
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from obstore.exceptions import BaseError, NotFoundError, PermissionDeniedError, UnauthenticatedError
from obstore.store import S3Store

if TYPE_CHECKING:
    from obstore.store import S3Config

T = TypeVar("T")

_CHUNK_BYTES = 256 * 1024
_PART_BYTES = 5 * 1024 * 1024  # the least that S3 takes
_MAX_PARTS = 10_000
_UPLOADS_AT_ONCE = 2
_URL_FORMS = "file:///absolute/path or s3://bucket/prefix"
_S3_ERROR_CODE = re.compile(r"<Code>(\w+)</Code>")


class StorageError(Exception):
    """The store could not do as asked. The message is fit to show to a user."""


class ObjectMissing(StorageError):
    def __init__(self) -> None:
        super().__init__("The file is not in storage.")


class ObjectStore:
    """Keys are relative paths such as `tasks/<uuid>/<uuid>`. An object is there whole or not at all."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
        except ValueError:
            raise ValueError(f"The storage URL must be {_URL_FORMS}.") from None
        if parts.scheme not in ("file", "s3"):
            raise ValueError(f"The storage URL must be {_URL_FORMS}.")
        self._backend = _Disk(parts) if parts.scheme == "file" else _Bucket(parts)

    async def put(self, key: str, chunks: AsyncIterator[bytes]) -> None:
        """Durable on return. An exception from `chunks` comes out unchanged."""
        await self._backend.put(_checked(key), chunks)

    async def read(self, key: str, start: int, stop: int) -> AsyncIterator[bytes]:
        """The bytes from `start` up to `stop` or the object's end."""
        if start < stop:
            with _storage_errors("read"):
                async for chunk in self._backend.read(_checked(key), start, stop):
                    yield chunk
        elif not await self.exists(key):
            raise ObjectMissing

    async def exists(self, key: str) -> bool:
        with _storage_errors("read"):
            return await self._backend.exists(_checked(key))

    async def delete(self, key: str) -> None:
        """Deletes the object, and what a killed writer left of it, if there is anything."""
        with _storage_errors("deleted"):
            await self._backend.delete(_checked(key))

    async def delete_folder(self, prefix: str) -> None:
        """Deletes everything under `prefix/`, if there is anything."""
        with _storage_errors("deleted"):
            await self._backend.delete_folder(_checked(prefix.removesuffix("/")))


class _Disk:
    """Plain files, as obstore's local store neither syncs them nor keeps other users out."""

    def __init__(self, url: SplitResult) -> None:
        if url.netloc not in ("", "localhost") or not url.path.startswith("/") or url.query or url.fragment:
            raise ValueError(
                "A file storage URL is an absolute path after three slashes: file:///var/pollrelay."
            )
        self._root = Path(unquote(url.path))

    async def put(self, key: str, chunks: AsyncIterator[bytes]) -> None:
        draft = _Draft(self._root / key)
        try:
            await _saving(draft.open)
            async for chunk in chunks:
                await _saving(draft.write, chunk)
            await _saving(draft.publish)
        except BaseException:
            await _saving(draft.discard)
            raise

    async def read(self, key: str, start: int, stop: int) -> AsyncIterator[bytes]:
        try:
            file = await asyncio.to_thread((self._root / key).open, "rb")
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise ObjectMissing from None
        with file:
            file.seek(start)
            while start < stop and (
                chunk := await asyncio.to_thread(file.read, min(_CHUNK_BYTES, stop - start))
            ):
                start += len(chunk)
                yield chunk

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._root / key).is_file)

    async def delete(self, key: str) -> None:
        await asyncio.to_thread(_remove_with_drafts, self._root / key)

    async def delete_folder(self, prefix: str) -> None:
        await asyncio.to_thread(_remove_tree, self._root / prefix)


class _Draft:
    """A file being written beside its final place, where deleting the folder finds it after a crash."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: IO[bytes] | None = None

    def open(self) -> None:
        _make_private_folder(self._path.parent)
        self._file = tempfile.NamedTemporaryFile(  # noqa: SIM115 (closed by publish or discard)
            dir=self._path.parent, prefix=f".{self._path.name}.", suffix=".partial", delete=False
        )

    def write(self, chunk: bytes) -> None:
        assert self._file is not None
        self._file.write(chunk)

    def publish(self) -> None:
        assert self._file is not None
        self._file.flush()
        os.fsync(self._file.fileno())
        self._file.close()
        Path(self._file.name).replace(self._path)
        _sync_folder(self._path.parent)

    def discard(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # closing flushes, which fails again on a full disk
                self._file.close()
            with suppress(OSError):
                Path(self._file.name).unlink()


class _Bucket:
    """Each upload holds whole parts in memory, so objects wait in temporary files and go a few at a time."""

    def __init__(self, url: SplitResult) -> None:
        self._store = _s3_store(url)
        # Two queues, so that an image does not wait behind videos.
        self._small_uploads = asyncio.Semaphore(_UPLOADS_AT_ONCE)
        self._large_uploads = asyncio.Semaphore(_UPLOADS_AT_ONCE)

    async def put(self, key: str, chunks: AsyncIterator[bytes]) -> None:
        with _storage_errors("saved"):
            spool = tempfile.TemporaryFile()  # noqa: SIM115 (closing can fail, see below)
        try:
            async for chunk in chunks:
                await _saving(spool.write, chunk)
            size = spool.tell()
            await _saving(spool.seek, 0)
            with _storage_errors("saved"):
                await (
                    self._put_whole(key, spool, size)
                    if size <= _PART_BYTES
                    else self._put_parts(key, spool, size)
                )
        finally:
            with suppress(OSError):  # closing flushes, which fails again on a full disk
                spool.close()

    async def read(self, key: str, start: int, stop: int) -> AsyncIterator[bytes]:
        try:
            result = await self._store.get_async(key, options={"range": (start, stop)})
        except (FileNotFoundError, NotFoundError):
            raise ObjectMissing from None
        except BaseError as error:
            if _s3_error_code(error) == "InvalidRange":  # it starts past the end
                return
            raise
        async for chunk in result.stream(min_chunk_size=_CHUNK_BYTES):
            yield bytes(chunk)

    async def exists(self, key: str) -> bool:
        try:
            await self._store.head_async(key)
        except (FileNotFoundError, NotFoundError):
            return False
        return True

    async def delete(self, key: str) -> None:
        with suppress(FileNotFoundError, NotFoundError):
            await self._store.delete_async(key)

    async def delete_folder(self, prefix: str) -> None:
        async for batch in self._store.list(prefix, chunk_size=1000):
            await self._store.delete_async([entry["path"] for entry in batch])

    async def _put_whole(self, key: str, spool: BufferedRandom, size: int) -> None:
        async with self._small_uploads:
            content = bytearray(size)  # made here, as each worker thread would keep a heap of its own
            await _saving(spool.readinto, content)
            await _to_its_end(self._store.put_async(key, content, use_multipart=False))

    async def _put_parts(self, key: str, spool: IO[bytes], size: int) -> None:
        cancelled = asyncio.Event()

        async def pieces() -> AsyncIterator[bytes]:
            while piece := await asyncio.to_thread(spool.read, _CHUNK_BYTES):
                # obstore aborts an upload whose source fails, but abandons one that is cancelled.
                if cancelled.is_set():
                    raise StorageError("The upload was cancelled.")
                yield piece

        part_bytes = max(_PART_BYTES, size // _MAX_PARTS + 1)
        async with self._large_uploads:
            upload = self._store.put_async(key, pieces(), chunk_size=part_bytes, max_concurrency=2)
            await _to_its_end(upload, on_cancel=cancelled.set)


def _s3_store(url: SplitResult) -> S3Store:
    if "@" in url.netloc:
        raise ValueError(
            "Give S3 credentials as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, not in the URL."
        )
    if not re.fullmatch(r"[\w.-]+", url.netloc):
        raise ValueError(
            "An S3 storage URL starts with its bucket: s3://bucket/prefix?endpoint=https://host."
        )
    options = dict(parse_qsl(url.query))
    if options.keys() - {"endpoint", "region"}:
        raise ValueError("An S3 storage URL takes no options but endpoint and region.")
    config: dict[str, Any] = {}
    endpoint = options.get("endpoint") or next(
        filter(None, map(os.environ.get, ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"))), ""
    )
    if endpoint:
        if not re.fullmatch(r"https?://[\w.:\[\]-]+(/[!-~]*)?", endpoint, re.ASCII):
            raise ValueError("The S3 endpoint must be a URL such as https://s3.example.com.")
        # Under both names, or a variable for one would outrank the URL.
        config["endpoint"] = config["aws_endpoint_url_s3"] = endpoint.rstrip("/")
    if region := options.get("region"):
        if not re.fullmatch(r"[\w-]+", region, re.ASCII):
            raise ValueError("The S3 region must be a name such as eu-west-1.")
        config["region"] = region
    try:
        return S3Store(
            url.netloc,
            prefix=unquote(url.path).strip("/") or None,
            config=cast("S3Config", config),
            client_options={
                "allow_http": endpoint.startswith("http://"),
                # A viewer may take hours over a video: only silence is a fault.
                "timeout": timedelta(days=1),
                "read_timeout": timedelta(seconds=60),
            },
            retry_config={"max_retries": 4, "retry_timeout": timedelta(seconds=90)},
        )
    except (BaseError, ValueError) as error:
        raise ValueError(f"The S3 storage settings are not valid: {str(error).splitlines()[0]}") from None


def _checked(key: str) -> str:
    if "\0" in key or any(segment in ("", ".", "..") for segment in key.split("/")):
        raise ValueError(f"{key!r} is not a storage key.")
    return key


@contextmanager
def _storage_errors(done: str) -> Iterator[None]:
    try:
        yield
    except (OSError, BaseError) as error:
        raise StorageError(f"The file could not be {done}: {_cause(error)}.") from error


def _cause(error: Exception) -> str:
    """In few words, as the errors themselves run to many lines and show paths."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror.lower()
    if code := _s3_error_code(error):
        return f"the S3 store answered {code}"
    if isinstance(error, PermissionDeniedError | UnauthenticatedError):
        return "the S3 store refused the credentials"
    return "the S3 store could not be reached, or failed"


def _s3_error_code(error: Exception) -> str | None:
    match = _S3_ERROR_CODE.search(str(error))
    return match[1] if match else None


async def _saving(operation: Callable[..., T], *arguments: object) -> T:
    """One blocking step of a put."""
    with _storage_errors("saved"):
        return await _to_its_end(asyncio.get_running_loop().run_in_executor(None, operation, *arguments))


async def _to_its_end(work: Awaitable[T], on_cancel: Callable[[], None] = lambda: None) -> T:
    """Lets `work` end before a cancellation goes on, so that cleaning up never races it."""
    future = asyncio.ensure_future(work)
    try:
        await asyncio.wait([future])
    except asyncio.CancelledError:
        on_cancel()
        while not future.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([future])
        if not future.cancelled():
            future.exception()  # seen, so that asyncio does not log it
        raise
    return future.result()


def _make_private_folder(folder: Path) -> None:
    # mkdir(parents=True) would give the parents the default mode.
    if not folder.is_dir():
        _make_private_folder(folder.parent)
        folder.mkdir(mode=0o700, exist_ok=True)
        _sync_folder(folder.parent)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _remove_with_drafts(path: Path) -> None:
    for file in (*path.parent.glob(f".{path.name}.*.partial"), path):
        file.unlink(missing_ok=True)


def _remove_tree(folder: Path) -> None:
    while folder.is_dir():
        with suppress(FileNotFoundError):  # another node is deleting it too
            shutil.rmtree(folder)
