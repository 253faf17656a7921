"""Reads a request as it was really sent, within the limits."""

import asyncio
import json
import zlib
from collections.abc import AsyncIterator
from typing import Any, TypeVar

from starlette.requests import Request

from app.domain import jsontext
from app.domain.errors import InvalidInput, TooLarge
from app.domain.lenient import Lenient, squashed
from app.domain.text import clip, decode
from app.domain.urls import origin_of

Model = TypeVar("Model", bound=Lenient)

MAX_REQUEST_BYTES = 25 * 1024 * 1024
MAX_NESTING = 64
# Past this, parsing would hold up the polls that share the event loop.
_LARGEST_PARSED_IN_PLACE = 256 * 1024


def _too_large() -> TooLarge:
    return TooLarge(
        "request_too_large",
        "The request is over the limit of 25 MiB. Pass large inputs to the provider by URL.",
    )


async def _capped(chunks: AsyncIterator[bytes], limit: int) -> AsyncIterator[bytes]:
    size = 0
    async for chunk in chunks:
        size += len(chunk)
        if size > limit:
            raise _too_large()
        yield chunk


async def _inflated(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    try:
        async for chunk in chunks:
            while chunk and not inflater.eof:
                yield inflater.decompress(chunk, 256 * 1024)
                chunk = inflater.unconsumed_tail
        yield inflater.flush()
        if not inflater.eof:
            raise InvalidInput.of("Content-Encoding", "The compressed body is cut short. Send all of it.")
    except zlib.error:
        raise InvalidInput.of("Content-Encoding", "The body is not compressed as this header says.") from None


async def read_bytes(request: Request, limit: int = MAX_REQUEST_BYTES) -> bytes:
    declared = request.headers.get("content-length", "").strip()
    if declared.isdecimal() and int(declared[:20]) > limit:
        raise _too_large()
    chunks = _capped(request.stream(), limit)
    encoding = request.headers.get("content-encoding", "").strip().lower()
    if encoding in ("gzip", "x-gzip", "deflate"):
        chunks = _capped(_inflated(chunks), limit)
    elif encoding not in ("", "identity", "utf-8", "utf8"):
        raise InvalidInput.of(
            "Content-Encoding", f'"{clip(encoding, 40)}" is not supported. Use gzip or none.'
        )
    return b"".join([chunk async for chunk in chunks])


def parse_object(data: bytes, content_type: str = "") -> dict[str, Any]:
    """An empty body is an empty object."""
    too_deep = f"The JSON is nested deeper than the limit of {MAX_NESTING} levels."
    too_many = f"The JSON is over the limit of {jsontext.MAX_VALUES:,} values. Give body as a string."
    try:
        text = decode(data, content_type)
        if jsontext.has_too_many_values(text):
            raise InvalidInput.of("", too_many)
        # Clients send null for "no body".
        value = {} if text.strip() in ("", "null") else jsontext.parse(text)
    except UnicodeDecodeError:
        raise InvalidInput.of("", "The request is not valid UTF-8. Encode it as UTF-8.") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidInput.of(
            "", f"The request is not valid JSON: {error.msg.removesuffix(' at')} at {place}."
        ) from None
    except ValueError as error:
        raise InvalidInput.of("", f"The request is not valid JSON: {error}.") from None
    except RecursionError:
        raise InvalidInput.of("", too_deep) from None
    if isinstance(value, str):
        raise InvalidInput.of("", "The request is a string, not a JSON object. Serialise it only once.")
    if not isinstance(value, dict):
        raise InvalidInput.of("", "The request must be one JSON object.")
    if text.count("{") + text.count("[") > MAX_NESTING and jsontext.nests_deeper_than(value, MAX_NESTING):
        raise InvalidInput.of("", too_deep)
    return value


async def read_body(request: Request, model: type[Model]) -> Model:
    data = await read_bytes(request)

    def parse() -> Model:
        given = parse_object(data, request.headers.get("content-type", ""))
        if "idempotency_key" in model.model_fields and (
            key := request.headers.get("idempotency-key", "").strip()
        ):
            return _with_key(model, given, _header_text(key))
        return model.read(given)

    return parse() if len(data) <= _LARGEST_PARSED_IN_PLACE else await asyncio.to_thread(parse)


def _header_text(value: str) -> str:
    """The standard for this header quotes its value; most clients do not."""
    text = decode(value.encode("latin-1"), "charset=latin-1")
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] == '"' else text


def _with_key(model: type[Model], given: dict[str, Any], key: str) -> Model:
    for name in [name for name in given if squashed(name) == "idempotencykey"]:
        if (value := given.pop(name)) is not None and jsontext.as_text(value).strip() != key:
            raise InvalidInput.of(
                "idempotencyKey", "It differs from the Idempotency-Key header. Give one of them."
            )
    return model.read(given | {"idempotencyKey": key})


def origin_posted_to(request: Request) -> str:
    """The forwarded headers need no trust: they shape only the links that their sender gets back."""
    headers = request.headers
    is_https = headers.get("x-forwarded-proto", request.scope["scheme"]).strip().lower().startswith("https")
    host, port = request.scope.get("server") or ("localhost", 80)
    for authority in (headers.get("x-forwarded-host"), headers.get("host"), f"{host}:{port}"):
        if authority and (
            origin := origin_of(f"http{'s' * is_https}://{authority.partition(',')[0].strip()}")
        ):
            return str(origin)
    return f"http://localhost:{port}"
