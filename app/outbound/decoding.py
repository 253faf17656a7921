"""Undoes gzip and deflate a piece at a time. httpx's decoders would inflate a bomb all at once."""

import asyncio
import zlib
from collections.abc import AsyncIterator

import httpx

_COMPRESSED = frozenset({"gzip", "x-gzip", "deflate"})
_MAX_LAYERS = 2  # a proxy may compress what the origin already had
_PIECE_BYTES = 256 * 1024
_SAMPLE_BYTES = 512
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP, _ZLIB, _RAW_DEFLATE = 16 + zlib.MAX_WBITS, zlib.MAX_WBITS, -zlib.MAX_WBITS


def decoded(chunks: AsyncIterator[bytes], content_encoding: str) -> AsyncIterator[bytes]:
    """Labels that name no compression of ours (`identity`, `utf-8`, `binary`) leave the bytes alone."""
    labels = [label.strip() for label in content_encoding.lower().split(",")]
    layers = [label for label in reversed(labels) if label in _COMPRESSED]
    for label in layers[:_MAX_LAYERS]:
        chunks = _inflated(chunks, label)
    return chunks


async def _inflated(chunks: AsyncIterator[bytes], label: str) -> AsyncIterator[bytes]:
    data = await _at_least(_SAMPLE_BYTES, b"", chunks)
    wbits = _format_of(data, label)
    if wbits is None:
        while data:
            yield data
            data = await anext(chunks, b"")
        return

    inflater = zlib.decompressobj(wbits)
    # Input that yields next to nothing would otherwise get past every limit on size.
    allowance = 1024 * 1024
    while True:
        try:
            piece = inflater.decompress(data, _PIECE_BYTES)
        except zlib.error:
            raise httpx.DecodingError("sent a compressed answer that is corrupt") from None
        rest = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        allowance += 2 * len(piece) - (len(data) - len(rest))
        if allowance < 0:
            raise httpx.DecodingError("sent a compressed answer that holds nothing")
        if piece:
            yield piece
        if inflater.eof:
            data = await _at_least(len(_GZIP_MAGIC), rest, chunks)
            if not data.startswith(_GZIP_MAGIC):
                return  # like browsers, ignore padding after the end
            inflater = zlib.decompressobj(_GZIP)
        elif rest or len(piece) == _PIECE_BYTES:
            data = rest
        elif not (data := await anext(chunks, b"")):
            raise httpx.DecodingError("cut its compressed answer short")
        await asyncio.sleep(0)  # a little input can mean a lot of work


async def _at_least(size: int, data: bytes, chunks: AsyncIterator[bytes]) -> bytes:
    while len(data) < size and (chunk := await anext(chunks, b"")):
        data += chunk
    return data


def _format_of(sample: bytes, label: str) -> int | None:
    """Servers mislabel, so the bytes decide. None means that they are not compressed."""
    if sample.startswith(_GZIP_MAGIC):
        return _GZIP
    if sample[:1] == b"\x78" and int.from_bytes(sample[:2]) % 31 == 0:
        return _ZLIB
    if label == "deflate":
        return next((wbits for wbits in (_ZLIB, _RAW_DEFLATE) if _inflates(sample, wbits)), None)
    return None


def _inflates(sample: bytes, wbits: int) -> bool:
    trial = zlib.decompressobj(wbits)
    try:
        trial.decompress(sample[:_SAMPLE_BYTES])
    except zlib.error:
        return False
    return not trial.unused_data if trial.eof else len(sample) >= _SAMPLE_BYTES
