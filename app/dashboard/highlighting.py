"""Bodies and configs as indented, coloured text."""

import re
from typing import Any, NamedTuple

import orjson
from markupsafe import Markup, escape

from app.domain.formats import exact_json

MOST_SHOWN = 50_000
_MOST_PARSED = 1024 * 1024
_TOKEN = re.compile(
    r'(?P<key>"(?:[^"\\]|\\.)*+"(?=:))|(?P<string>"(?:[^"\\]|\\.)*+"?)|(?P<literal>-?\d[\d.eE+-]*|true|false|null)'
    r'|[^"\dtfn-]+|.'
)


class Listing(NamedTuple):
    html: Markup
    is_cut: bool


def indented(value: Any) -> str:
    """Numbers keep their digits."""
    try:
        return orjson.dumps(value, lambda number: orjson.Fragment(number.text), orjson.OPT_INDENT_2).decode()
    except TypeError:  # Too deep for orjson, or a lone surrogate.
        return exact_json.as_text(value)


def listing(value: Any) -> Listing:
    """A string is a body: shown as JSON if it is JSON, and otherwise as it is."""
    if isinstance(value, str):
        parsed = exact_json.parse_tolerantly(value) if len(value) <= _MOST_PARSED else None
        if parsed is None or exact_json.nests_deeper_than(parsed, 64):
            return Listing(escape(value[:MOST_SHOWN]), len(value) > MOST_SHOWN)
        value = parsed
    text = indented(value)
    return Listing(Markup().join(map(_coloured, _TOKEN.finditer(text[:MOST_SHOWN]))), len(text) > MOST_SHOWN)


def _coloured(token: re.Match[str]) -> str:
    kind = token.lastgroup
    return Markup('<span class="json-{}">{}</span>').format(kind, token[0]) if kind else token[0]
