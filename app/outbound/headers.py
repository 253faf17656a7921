"""Request headers as they leave, and response headers as text."""

import re
from collections.abc import Iterable, Mapping
from importlib import metadata

import httpx


def _user_agent() -> str:
    try:
        return f"pollrelay/{metadata.version('pollrelay')}"
    except metadata.PackageNotFoundError:  # run from a checkout
        return "pollrelay/dev"


_DEFAULTS = {"user-agent": ("User-Agent", _user_agent()), "accept": ("Accept", "*/*")}
# These describe the connection and the framing, so a caller's values could only be wrong.
_OWNED = frozenset(
    {
        "accept-encoding",
        "connection",
        "content-length",
        "expect",
        "host",
        "keep-alive",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    }
)
_ABOUT_THE_BODY = frozenset({"content-type", "content-encoding", "content-language", "content-md5"})
_SURROGATE = re.compile("[\ud800-\udfff]")
_OWNED_WITHOUT_BODY = _OWNED | _ABOUT_THE_BODY


def request_headers(
    layers: Iterable[Mapping[str, str]], *, accept_encoding: str, body_dropped: bool
) -> list[tuple[str, str]]:
    """Merges `layers` over the defaults. The last one wins, whatever the letter case."""
    skipped = _OWNED_WITHOUT_BODY if body_dropped else _OWNED
    merged = _DEFAULTS.copy()
    for layer in layers:
        for name, value in layer.items():
            if not name.isascii() or (not value.isascii() and _SURROGATE.search(value)):
                raise httpx.LocalProtocolError("a header holds a character that cannot be sent")
            if (key := name.lower()) not in skipped:
                merged[key] = (name, value)
    return [*merged.values(), ("Accept-Encoding", accept_encoding)]


def response_headers(raw: Iterable[tuple[bytes, bytes]]) -> dict[str, str]:
    """Lower-case names, repeats joined, and values read as UTF-8 or else Latin-1."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in raw:
        name = raw_name.lower().decode("latin-1")
        try:
            value = raw_value.decode()
        except UnicodeDecodeError:
            value = raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers
