"""The terms by which a list finds tasks by their `metadata`."""

import hashlib
from collections.abc import Iterator
from typing import Any

from app.domain.formats import exact_json


def metadata_term(key: str, value: str) -> int:
    return int.from_bytes(hashlib.blake2b(exact_json.dump([key, value]), digest_size=8).digest(), signed=True)


def metadata_terms(value: Any, key: str | None = None) -> Iterator[int]:
    """What `metadata.<key>=<value>` searches: every scalar, under its dotted key."""
    if isinstance(value, dict):
        for name, child in value.items():
            yield from metadata_terms(child, name if key is None else f"{key}.{name}")
    elif isinstance(value, list):
        for child in value:
            yield from metadata_terms(child, key)
    elif key is not None:
        yield metadata_term(key, exact_json.as_text(value))
