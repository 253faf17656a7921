"""Recognises a page or an error message that a server sent with a 200 in place of a file."""

import codecs
import json
import re

SAMPLE_BYTES = 8 * 1024

_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_KINDS = {
    "a web page": re.compile(rb"(<\?xml[^>]*>\s*)?<(!doctype\s+html|html|head|body)\b", re.IGNORECASE),
    "an XML document": re.compile(rb"<[?!a-z]", re.IGNORECASE),
    "a JSON document": re.compile(rb'\{\s*["}]|\[\s*["{\]]'),
}
_XML_ERROR = re.compile(rb"(<\?xml[^>]*>\s*)?<(\w+:)?(Errors?|ErrorResponse)[\s>]", re.IGNORECASE)
_ERROR_FIELD = re.compile(r"err(ors?)?(code|message|msg|description|type)?|detail")
_STATUS_FIELD = re.compile(r"code|status(code)?")
_OTHER_FIELD = re.compile(
    r"message|msg|reason|title|type|success|ok|details|path|timestamp|(request|trace)id"
)


def is_text(start: bytes) -> bool:
    return not _CONTROL.search(start, 0, SAMPLE_BYTES)


def _trimmed(start: bytes) -> bytes:
    return start[:SAMPLE_BYTES].removeprefix(codecs.BOM_UTF8).lstrip()


def kind_of(start: bytes) -> str | None:
    """Names the kind of document, such as "a web page". None unless it is HTML, XML or JSON."""
    text = _trimmed(start)
    return (
        next((kind for kind, begins in _KINDS.items() if begins.match(text)), None)
        if is_text(start)
        else None
    )


def is_only_an_error(start: bytes) -> bool:
    """True only if the document holds nothing but an error, as the wanted file may be JSON or XML too."""
    text = _trimmed(start)
    if _XML_ERROR.match(text):
        return True
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        return False
    if not isinstance(document, dict):
        return False
    reports_failure = False
    for key, value in document.items():
        name = re.sub("[_-]", "", key.lower())
        if _ERROR_FIELD.fullmatch(name):
            reports_failure |= bool(value) and value != "0"
        elif _STATUS_FIELD.fullmatch(name):
            reports_failure |= re.fullmatch(r"[45]\d\d|error|failed", str(value).lower()) is not None
        elif not _OTHER_FIELD.fullmatch(name) and value is not None:
            return False
    return reports_failure
