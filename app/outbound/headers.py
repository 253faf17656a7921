"""Request headers as they leave, and response headers as text."""

from collections.abc import Iterable, Mapping
from importlib import metadata

import httpx


def _user_agent() -> str:
    try:
        return f"pollrelay/{metadata.version('pollrelay')}"
    except metadata.PackageNotFoundError:  # run from a checkout
        return "pollrelay/dev"


_DEFAULTS = {"user-agent": (b"User-Agent", _user_agent().encode()), "accept": (b"Accept", b"*/*")}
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
_OWNED_WITHOUT_BODY = _OWNED | _ABOUT_THE_BODY


def request_headers(
    layers: Iterable[Mapping[str, str]], *, accept_encoding: bytes, body_dropped: bool
) -> list[tuple[bytes, bytes]]:
    """Merges `layers` over the defaults. The last one wins, whatever the letter case."""
    skipped = _OWNED_WITHOUT_BODY if body_dropped else _OWNED
    merged = _DEFAULTS.copy()
    try:
        for layer in layers:
            for name, value in layer.items():
                if (key := name.lower()) not in skipped:
                    merged[key] = (name.encode("ascii"), value.encode())
    except UnicodeError:
        raise httpx.LocalProtocolError("a header holds a character that cannot be sent") from None
    return [*merged.values(), (b"Accept-Encoding", accept_encoding)]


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
