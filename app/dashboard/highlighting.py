"""Shows bodies and configs as indented, coloured text."""

import re
from typing import Any, NamedTuple

import orjson
from markupsafe import Markup, escape

from app.domain.formats import exact_json

MOST_SHOWN = 50_000
_MOST_PARSED = 1024 * 1024
_JSON_PART = re.compile(
    r'(?P<key>"(?:[^"\\]|\\.)*+"(?=:))|(?P<string>"(?:[^"\\]|\\.)*+"?)|(?P<literal>-?\d[\d.eE+-]*|true|false|null)'
    r'|[^"\dtfn-]+|.'
)


class Highlighted(NamedTuple):
    html: Markup
    is_cut: bool


def indented(value: Any) -> str:
    """Returns indented JSON in which each number keeps its exact digits."""
    try:
        return orjson.dumps(value, lambda number: orjson.Fragment(number.text), orjson.OPT_INDENT_2).decode()
    except TypeError:  # Too deep for orjson, or a lone surrogate.
        return exact_json.as_text(value)


def highlight(value: Any) -> Highlighted:
    """A string is taken for a body. It is coloured if it holds JSON, and otherwise shown as it is."""
    if isinstance(value, str):
        parsed = exact_json.parse_tolerantly(value) if len(value) <= _MOST_PARSED else None
        if parsed is None or exact_json.nests_deeper_than(parsed, 64):
            return Highlighted(escape(value[:MOST_SHOWN]), len(value) > MOST_SHOWN)
        value = parsed
    text = indented(value)
    return Highlighted(
        Markup().join(map(_coloured, _JSON_PART.finditer(text[:MOST_SHOWN]))), len(text) > MOST_SHOWN
    )


def _coloured(part: re.Match[str]) -> str:
    kind = part.lastgroup
    return Markup('<span class="json-{}">{}</span>').format(kind, part[0]) if kind else part[0]
