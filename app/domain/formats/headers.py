"""The headers that a caller may set, and which of them are secret."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from app.domain.formats import exact_json
from app.domain.formats.text import clip

MAX_HEADERS = 100
MAX_HEADER_LENGTH = 16 * 1024

_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]{1,200}")
_ILLEGAL_IN_VALUE = re.compile("[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]")
_OWNED_BY_RELAY = frozenset(
    {"host", "content-length", "transfer-encoding", "connection", "keep-alive", "te", "trailer"}
    | {"upgrade", "expect", "proxy-connection", "accept-encoding", "content-encoding"}
)
_HARMLESS = re.compile(
    r"content-type|content-language|accept|accept-language|user-agent|prefer|cache-control"
    r"|.*-(version|async|beta)"
)
_CREDENTIAL_WORD = re.compile(r"auth|key|token|secret|sig|pass|pwd|cookie|credential|jwt|session|^code$")


def checked_headers(given: Any) -> dict[str, str]:
    """Names that differ only in case are one header, and the last value wins."""
    if given == []:  # How PHP writes an empty object.
        return {}
    if not isinstance(given, dict):
        raise ValueError('Give headers as an object, such as {"Authorization": "Bearer …"}.')
    if len(given) > MAX_HEADERS:
        raise ValueError(f"At most {MAX_HEADERS} headers are allowed.")
    checked: dict[str, tuple[str, str]] = {}
    for raw_name, raw_value in given.items():
        name = checked_header_name(raw_name)
        if raw_value is not None and name.lower() not in _OWNED_BY_RELAY:
            checked[name.lower()] = (name, checked_header_value(raw_value, f'The value of "{name}"'))
    return dict(checked.values())


def checked_header_name(name: str) -> str:
    if not _NAME.fullmatch(name.strip()):
        # Only the start is quoted, as a whole "Name: key" line is a common mistake.
        start = clip(re.split(r"[:\s]", name.strip())[0], 40)
        raise ValueError(f'The header name that starts "{start}" must be letters, digits and hyphens only.')
    return name.strip()


def checked_header_value(value: Any, label: str) -> str:
    parts = value if isinstance(value, list) else [value]
    if not all(isinstance(part, str | int | float) for part in parts):
        raise ValueError(f"{label} must be a string.")
    text = ", ".join(exact_json.as_text(part) for part in parts).strip(" \t")
    if not fits_in_header(text):
        raise ValueError(f"{label} holds a line break or another control character; remove it.")
    if len(text) > MAX_HEADER_LENGTH:
        raise ValueError(f"{label} is over the limit of {MAX_HEADER_LENGTH} characters.")
    return text


def fits_in_header(text: str) -> bool:
    return not _ILLEGAL_IN_VALUE.search(text)


@lru_cache(maxsize=1024)
def is_harmless(name: str) -> bool:
    """Every header counts as a secret unless it is known not to be one."""
    return _HARMLESS.fullmatch(name.lower()) is not None


@lru_cache(maxsize=1024)
def names_a_credential(name: str) -> bool:
    lowered = name.lower()
    return "idempoten" not in lowered and _CREDENTIAL_WORD.search(lowered) is not None


def header_value(headers: Mapping[str, str], lower_name: str) -> str | None:
    return next((value for name, value in headers.items() if name.lower() == lower_name), None)


def overlay(base: Mapping[str, str], over: Mapping[str, str]) -> dict[str, str]:
    """`base` with `over` on top, whatever the letter case of the names."""
    replaced = {name.strip().lower() for name in over}
    return {name: value for name, value in base.items() if name.lower() not in replaced} | dict(over)
