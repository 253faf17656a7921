"""Other people's text, made fit to store and to show."""

import codecs
import difflib
import re
from collections.abc import Iterable

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHARSET = re.compile(r"charset\s*=\s*[\"']?([\w.:-]+)", re.IGNORECASE | re.ASCII)


def storable(text: str) -> str:
    """Postgres refuses NUL, and UTF-8 has no lone surrogates."""
    return _UNSTORABLE.sub("\ufffd", text)


def clip(text: str, limit: int) -> str:
    return storable(text if len(text) <= limit else text[: limit - 1] + "…")


def decode(data: bytes, content_type: str = "", errors: str = "strict") -> str:
    """Go by a byte-order mark, then by UTF-16's zeros, then UTF-8, then the declared charset.

    UTF-8 comes before the label because servers often say ISO-8859-1 by default, and text in
    another encoding is almost never valid UTF-8 by chance.
    """
    if data[:1] in b"\xef\xfe\xff\x00" or data[1:2] == b"\x00":
        for mark, encoding in _MARKS:
            if data.startswith(mark):
                return data.decode(encoding, errors)
        if re.match(rb"([\t-~]\x00){2}", data):
            return data.decode("utf-16-le", errors)
        if re.match(rb"(\x00[\t-~]){2}", data):
            return data.decode("utf-16-be", errors)
    try:
        return data.decode()
    except UnicodeDecodeError:
        declared = _CHARSET.search(content_type)
    try:
        return data.decode(declared[1] if declared else "utf-8")
    except (LookupError, ValueError):
        return data.decode("utf-8", errors)


def suggestion(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = {name.lower(): name for name in known}
    wanted = given[:100].lower()
    near = difflib.get_close_matches(wanted, names, n=1, cutoff=0.6) or [
        name for name in names if len(wanted) > 2 and (wanted in name or name in wanted)
    ]
    return f'Did you mean "{names[near[0]]}"?' if near else f"Use one of: {', '.join(names.values())}."
