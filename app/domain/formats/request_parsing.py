"""Turns the bytes of a request into its model."""

import json
from typing import Any, NamedTuple, TypeVar

from app.domain.errors import InvalidInput
from app.domain.formats import exact_json
from app.domain.formats.lenient import Lenient, squashed
from app.domain.formats.text import decode

Model = TypeVar("Model", bound=Lenient)

MAX_NESTING = 64


class RequestText(NamedTuple):
    data: bytes
    content_type: str
    idempotency_header: str


def parse_request(text: RequestText, model: type[Model]) -> Model:
    given = parse_object(text.data, text.content_type)
    if "idempotency_key" in model.model_fields and (key := text.idempotency_header.strip()):
        return _with_key(model, given, _header_text(key))
    return model.read(given)


def parse_object(data: bytes, content_type: str = "") -> dict[str, Any]:
    """An empty body is an empty object."""
    too_deep = f"The JSON is nested deeper than the limit of {MAX_NESTING} levels."
    too_many = f"The JSON is over the limit of {exact_json.MAX_VALUES:,} values. Give body as a string."
    try:
        text = decode(data, content_type)
        if exact_json.has_too_many_values(text):
            raise InvalidInput.of("", too_many)
        # Clients send null for "no body".
        value = {} if text.strip() in ("", "null") else exact_json.parse(text)
    except UnicodeDecodeError:
        raise InvalidInput.of("", "The request is not valid UTF-8. Encode it as UTF-8.") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InvalidInput.of(
            "", f"The request is not valid JSON: {error.msg.removesuffix(' at')} at {place}."
        ) from None
    except ValueError as error:
        raise InvalidInput.of("", f"The request is not valid JSON: {error}.") from None
    except RecursionError:
        raise InvalidInput.of("", too_deep) from None
    if isinstance(value, str):
        raise InvalidInput.of("", "The request is a string, not a JSON object. Serialise it only once.")
    if not isinstance(value, dict):
        raise InvalidInput.of("", "The request must be one JSON object.")
    if text.count("{") + text.count("[") > MAX_NESTING and exact_json.nests_deeper_than(value, MAX_NESTING):
        raise InvalidInput.of("", too_deep)
    return value


def _header_text(value: str) -> str:
    """The standard for Idempotency-Key puts its value in quotes, and most clients do not."""
    text = decode(value.encode("latin-1"), "charset=latin-1")
    return text[1:-1] if len(text) > 2 and text[0] == text[-1] == '"' else text


def _with_key(model: type[Model], given: dict[str, Any], key: str) -> Model:
    for name in [name for name in given if squashed(name) == "idempotencykey"]:
        if (value := given.pop(name)) is not None and exact_json.as_text(value).strip() != key:
            raise InvalidInput.of(
                "idempotencyKey", "It differs from the Idempotency-Key header. Give one of them."
            )
    return model.read(given | {"idempotencyKey": key})
