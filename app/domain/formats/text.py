"""Decodes text from callers and providers, and makes it safe to store and to show."""

import codecs
import difflib
import re
from collections.abc import Iterable
from contextlib import suppress

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
_WIDE_STARTS = (
    (rb"\xff\xfe\x00\x00", "utf-32-le"),
    (rb"\x00\x00\xfe\xff", "utf-32-be"),
    (rb"\xff\xfe|([\t-~]\x00){2}", "utf-16-le"),
    (rb"\xfe\xff|(\x00[\t-~]){2}", "utf-16-be"),
)
# Labels that servers send and Python does not know.
_OTHER_LABELS = {"windows-31j": "cp932", "x-sjis": "cp932", "windows-874": "cp874", "x-gbk": "gbk"}
# Text under each of these labels often uses the letters that Windows added.
_SUPERSETS = {"shift_jis": ["cp932"], "gb2312": ["gb18030"], "gbk": ["gb18030"], "euc_kr": ["cp949"]}
# Python has codecs, such as punycode and unicode-escape, that no document is written in.
_CHARACTER_SET = re.compile(r"ascii|utf-(8|16|32).*|(iso|cp|euc|gb|big5|shift|koi8|mac|tis|hz|johab).*")
_CHARSET = re.compile(r"charset\s*=\s*[\"']?([\w.:-]+)", re.IGNORECASE | re.ASCII)


def storable(text: str) -> str:
    """Postgres refuses NUL, and UTF-8 has no lone surrogates."""
    return _UNSTORABLE.sub("\ufffd", text)


def clip(text: str, limit: int) -> str:
    return storable(text if len(text) <= limit else text[: limit - 1] + "…")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 with its byte order, told from a byte-order mark or from UTF-16's zeros."""
    if start[:1] not in b"\xfe\xff\x00" and start[1:2] != b"\x00":
        return None
    return next((encoding for pattern, encoding in _WIDE_STARTS if re.match(pattern, start)), None)


def _declared_encoding(content_type: str) -> str | None:
    declared = _CHARSET.search(content_type)
    if declared is None:
        return None
    label = declared[1].lower()
    try:
        name = codecs.lookup(_OTHER_LABELS.get(label, label)).name
    except LookupError:
        return None
    return name if _CHARACTER_SET.fullmatch(name) else None


def decode(data: bytes, content_type: str = "", errors: str = "strict") -> str:
    """Goes by a byte-order mark or UTF-16's zeros, then by the declared charset, then tries UTF-8."""
    if data.startswith(codecs.BOM_UTF8):
        return data.decode("utf-8-sig", errors)
    if wide := wide_encoding(data[:4]):
        return data.decode(wide, errors).removeprefix("\ufeff")
    declared = _declared_encoding(content_type)
    # Servers often declare a default that is wrong, and other text is almost never valid UTF-8 by chance.
    # The exception is an encoding that writes every letter with ASCII's bytes.
    is_seven_bit = declared is not None and declared.startswith(("iso2022", "hz"))
    for encoding in filter(None, (declared, "utf-8") if is_seven_bit else ("utf-8", declared)):
        for name in (encoding, *_SUPERSETS.get(encoding, ())):
            with suppress(UnicodeError):
                return data.decode(name)
    return data.decode("utf-8", errors)


def suggestion(given: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = {name.lower(): name for name in known}
    wanted = given[:100].lower()
    near = difflib.get_close_matches(wanted, names, n=1, cutoff=0.6) or [
        name for name in names if len(wanted) > 2 and (wanted in name or name in wanted)
    ]
    return f'Did you mean "{names[near[0]]}"?' if near else f"Use one of: {', '.join(names.values())}."
