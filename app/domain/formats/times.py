"""Reads a time in the spellings that common languages and shells give it."""

import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

# Times beyond these mean "long ago" and "never", and could overflow in the database's time zone.
_EARLIEST, _LATEST = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 1, 1, tzinfo=UTC)
_LONGEST = 200

_UNIX = re.compile(r"([0-9]{9,10}|[0-9]{13})(\.[0-9]+)?")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\dT[\d:.+Z-]+")
_DATE_FIRST = re.compile(r"([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})(?![0-9])")
# JavaScript, Java and Go name the zone after its offset.
_NAME_AFTER_OFFSET = re.compile(r"([+ -]\d\d:?\d\d|Z) ?(\(.*\)|\[.*\]|(?<=\d{4} )[A-Z]{3,5})$")
# Any other zone name, and AM or PM, would silently be read as UTC.
_HTTP_DATE = re.compile(r".*\d:\d\d( (GMT|UTC?|Z|[+-]\d{4}))?( \d{4})?")


def parse_time(value: Any) -> datetime:
    """ISO 8601 in its usual spellings, an HTTP date, or Unix time. Without a zone it is UTC."""
    text = repr(float(value)) if isinstance(value, float) else str(value).strip().upper()
    try:
        moment = _parse(text)
    except (ValueError, OverflowError, OSError):
        raise ValueError('Give a time in ISO 8601, such as "2025-01-15T10:30:00Z".') from None
    return min(max(moment.replace(tzinfo=moment.tzinfo or UTC), _EARLIEST), _LATEST).astimezone(UTC)


def _parse(text: str) -> datetime:
    if len(text) > _LONGEST:
        raise ValueError
    if _UNIX.fullmatch(text):
        return datetime.fromtimestamp(float(text) / (1000 if float(text) > 1e11 else 1), UTC)
    if _PLAIN_ISO.fullmatch(text):
        return datetime.fromisoformat(text)
    text = _NAME_AFTER_OFFSET.sub(r"\1", text)
    if text[:4].isdigit():
        if date := _DATE_FIRST.match(text):
            text = f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}{text[date.end() :]}"
        # An unescaped + in a query string arrives as a space.
        text = re.sub(r"(?<=:\d\d)(\.\d+)? +[+]?(?=\d\d(:?\d\d)?$)", r"\1+", text)
        return datetime.fromisoformat(re.sub(r"\s*(UTC|GMT)$", "Z", text))
    text = re.sub(r"GMT(?=[+-])", "", re.sub(r"GMT (?=\d{4}$)(?=[01])", "+", text))
    if not _HTTP_DATE.fullmatch(text):
        raise ValueError
    return parsedate_to_datetime(text)
