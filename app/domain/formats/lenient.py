"""Reads objects as people really write them, and says plainly what is wrong with the rest."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic.alias_generators import to_camel
from pydantic_core import ErrorDetails

from app.domain.errors import InvalidInput, Problem
from app.domain.formats.exact_json import ExactNumber
from app.domain.formats.headers import checked_headers
from app.domain.formats.text import clip, storable, suggestion
from app.domain.formats.times import parse_time
from app.domain.formats.urls import checked_host_pattern, checked_url

_MAX_PROBLEMS = 20


class FieldError(ValueError):
    """Raised while checking a whole object, to blame one of its fields."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


def squashed(name: str) -> str:
    return name.replace("_", "").replace("-", "").strip().lower()


class Lenient(BaseModel):
    """Takes any letter case and snake_case for its field names, and null for "not given"."""

    model_config = ConfigDict(alias_generator=to_camel, frozen=True, allow_inf_nan=False)

    mistaken_names: ClassVar[dict[str, str]] = {}
    """Maps other services' names for a field, in lower case with no separators, to our name."""

    @classmethod
    @cache
    def _aliases(cls) -> dict[str, str]:
        aliases = [field.alias or name for name, field in cls.model_fields.items()]
        return {squashed(alias): alias for alias in aliases} | {alias: alias for alias in aliases}

    @classmethod
    def named_fields(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The given fields under their proper names."""
        aliases = cls._aliases()
        named: dict[str, Any] = {}
        for key, value in given.items():
            name = aliases.get(key) or aliases.get(squashed(key))
            if name is None:
                meant = cls.mistaken_names.get(squashed(key), key)
                # Only the first word is quoted, as a stray "Name: key" line may hold a secret.
                shown = clip(re.split(r"[:=\s]", key.strip(), maxsplit=1)[0], 60)
                raise FieldError(shown, f"Unknown field. {suggestion(meant, aliases.values())}")
            if value is None:
                continue
            if named.setdefault(name, value) != value:
                raise FieldError(name, "This field is given twice, under two spellings. Keep one.")
        return named

    @model_validator(mode="before")
    @classmethod
    def _use_proper_names(cls, given: Any) -> Any:
        return cls.named_fields(given) if isinstance(given, dict) else given

    @classmethod
    def read(cls, given: Any, at: str = "") -> Self:
        """Raises InvalidInput, with field names under `at`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            found = error.errors(include_url=False, include_input=False)[:_MAX_PROBLEMS]
            raise InvalidInput([problem_of(details, at) for details in found]) from None


def problem_of(details: ErrorDetails, at: str = "") -> Problem:
    place = [at, *map(str, details["loc"])]
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        place.append(cause.field)
    if isinstance(cause, ValueError):
        message = str(cause)
    elif details["type"] == "missing":
        message = "This field is required."
    elif details["type"] in ("model_type", "dict_type"):
        message = "Give a JSON object."
    elif details["type"] == "string_unicode":
        message = "It holds half of a surrogate pair. Send valid Unicode text."
    elif details["type"].startswith("bool_"):
        message = "It must be true or false."
    elif details["type"].startswith(("int_", "float_")):
        message = "It must be a whole number." if details["type"][0] == "i" else "It must be a number."
    else:
        message = re.sub(r"^(Input|String|List) should", "It must", details["msg"]) + "."
    return Problem(clip(".".join(part for part in place if part), 200), storable(message))


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("It must be a number.")
    return value.strip() if isinstance(value, str) else value


def _text(value: Any) -> Any:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, ExactNumber) and value.text.isdigit():
        return value.text
    if isinstance(value, str) and storable(value) != value:
        raise ValueError("It must be valid Unicode text without NUL characters.")
    return value.strip() if isinstance(value, str) else value


def _empty_is_absent(value: Any) -> Any:
    """An empty form field is "", and PHP writes an empty object as []."""
    return None if value == [] or (isinstance(value, str) and not value.strip()) else value


def blank_is_absent(check: Callable[[str], str]) -> AfterValidator:
    return AfterValidator(lambda text: check(text) if text and text.strip() else None)


def _method(value: Any) -> Any:
    method = value.strip().upper() if isinstance(value, str) else value
    if method not in get_args(MethodName):
        raise ValueError(f"Use one of: {', '.join(get_args(MethodName))}.")
    return method


MethodName = Literal["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD"]

AS_LIST = BeforeValidator(_as_list)
NUMBER = BeforeValidator(_number)
TEXT = BeforeValidator(_text)
EMPTY_IS_ABSENT = BeforeValidator(_empty_is_absent)

Method = Annotated[MethodName, BeforeValidator(_method)]
Headers = Annotated[dict[str, str], BeforeValidator(checked_headers)]
Url = Annotated[str, AfterValidator(checked_url)]
Time = Annotated[datetime, BeforeValidator(parse_time)]
Hosts = Annotated[list[Annotated[str, AfterValidator(checked_host_pattern)]], Field(max_length=100), AS_LIST]
