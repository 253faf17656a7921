"""JSON that keeps every number exactly as it was written."""

import json
from collections.abc import Callable
from typing import Any, NoReturn, Self

import orjson

# Python could parse deeper JSON, but orjson could not write it out again.
_DEEPEST = 250
# Parsed, a tiny value takes 30 times the memory of its text.
MAX_VALUES = 2_000_000


class ExactNumber(float):
    """A decimal or very long number, which remembers its digits."""

    __slots__ = ("text",)
    text: str

    def __new__(cls, text: str) -> Self:
        number = super().__new__(cls, text)
        number.text = text
        return number


def _integer(text: str) -> int | ExactNumber:
    return int(text) if len(text) <= 18 and text != "-0" else ExactNumber(text)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")


_STRICT = json.JSONDecoder(parse_float=ExactNumber, parse_int=_integer, parse_constant=_refuse_constant)
_TOLERANT = json.JSONDecoder(
    parse_float=ExactNumber, parse_int=_integer, parse_constant=lambda _: None, strict=False
)


def parse(text: str) -> Any:
    """Raises ValueError for anything that is not JSON, and RecursionError for absurd nesting."""
    return _STRICT.decode(text)


def parse_tolerantly(text: str) -> Any:
    """Takes NaN and raw control characters, as providers send them. None if it is not JSON."""
    try:
        value = _TOLERANT.decode(text)
    except (ValueError, RecursionError):
        return None
    may_be_deep = text.count("{") + text.count("[") > _DEEPEST
    return None if may_be_deep and nests_deeper_than(value, _DEEPEST) else value


def _exact(value: object) -> orjson.Fragment:
    if isinstance(value, ExactNumber):
        return orjson.Fragment(value.text)
    raise TypeError


def dump(value: Any) -> bytes:
    try:
        return orjson.dumps(value, default=_exact)
    except TypeError:
        return _dump_slowly(value)


def dump_with_raw_bytes(value: Any) -> bytes:
    """Writes a value that was decoded with "surrogateescape", with its faulty bytes as they came."""
    return _dump_slowly(value, _with_raw_bytes)


def _escaped(text: str) -> bytes:
    return json.dumps(text).encode()


def _with_raw_bytes(text: str) -> bytes:
    try:
        return json.dumps(text, ensure_ascii=False).encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return _escaped(text)


def _dump_slowly(value: Any, write: Callable[[str], bytes] = _escaped) -> bytes:
    """Writes the values that orjson refuses: lone surrogates, and very deep nesting."""
    if isinstance(value, dict):
        members = [write(key) + b":" + _dump_slowly(item, write) for key, item in value.items()]
        return b"{" + b",".join(members) + b"}"
    if isinstance(value, list | tuple):
        return b"[" + b",".join([_dump_slowly(item, write) for item in value]) + b"]"
    return write(value) if isinstance(value, str) else orjson.dumps(value, default=_exact)


def as_text(value: Any) -> str:
    """A string as it is, and any other value as its JSON."""
    return value if isinstance(value, str) else dump(value).decode()


def has_too_many_values(text: str) -> bool:
    """Counts commas and opening brackets outside strings, without parsing."""

    def marks(part: str) -> int:
        return sum(map(part.count, ",[{"))

    if len(text) <= MAX_VALUES or marks(text) <= MAX_VALUES:
        return False
    unescaped = text.replace("\\\\", "").replace('\\"', "")
    # A member of an object has four quotes at most.
    return unescaped.count('"') > 4 * MAX_VALUES or marks("".join(unescaped.split('"')[::2])) > MAX_VALUES


def nests_deeper_than(value: Any, limit: int) -> bool:
    level = [value]
    for _ in range(limit + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return False
        level = [
            child for item in containers for child in (item.values() if isinstance(item, dict) else item)
        ]
    return True
