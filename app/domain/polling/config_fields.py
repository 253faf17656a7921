"""The kinds of value in a poll config, each with its check."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer, PlainValidator

from app.domain.formats import exact_json
from app.domain.formats.lenient import AS_LIST, FieldError
from app.domain.formats.text import storable
from app.domain.formats.urls import MAX_URL_LENGTH
from app.domain.polling import paths
from app.domain.polling.variables import check_template, check_url_template

_MAX_ALTERNATIVES = 50


def _one_or_more(check: Callable[[str], object]) -> PlainValidator:
    def validate(given: Any) -> str | list[str]:
        items = given if isinstance(given, list) else [given]
        if len(items) > _MAX_ALTERNATIVES or not all(isinstance(item, str) for item in items):
            raise ValueError(f"Give a string, or a list of at most {_MAX_ALTERNATIVES} strings.")
        for item in items:
            if len(item) > MAX_URL_LENGTH or storable(item) != item:
                raise ValueError(f"It must be valid text of at most {MAX_URL_LENGTH} characters.")
            check(item.strip())
        return [item.strip() for item in items] if isinstance(given, list) else given.strip()

    return PlainValidator(validate, json_schema_input_type=str | list[str])


def _scalar(value: Any) -> Any:
    if not isinstance(value, str | int | float) or storable(str(value)) != str(value):
        raise ValueError("A value must be a string, a number or a boolean.")
    return value


def checked_template(template: Any) -> Any:
    check_template(template)
    return template


def comparable(value: Any) -> str:
    """Values match whatever their letter case or quotes: 2, 2.0 and "2" are one."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return exact_json.as_text(value).strip().casefold()


_AS_GIVEN = PlainSerializer(lambda value: value, return_type=Any)
WHOLE_IF_POSSIBLE = PlainSerializer(lambda n: int(n) if n == int(n) else float(n), return_type=int | float)
PathList = Annotated[str | list[str], _one_or_more(paths.segments)]
UrlTemplates = Annotated[str | list[str], _one_or_more(check_url_template)]
Value = Annotated[Any, PlainValidator(_scalar, json_schema_input_type=str | float | bool), _AS_GIVEN]
Values = Annotated[list[Value], AS_LIST]
Body = Annotated[Any, AfterValidator(checked_template)]


def require_url(value: str | list[str], field: str) -> None:
    if not paths.each(value) or not all(paths.each(value)):
        raise FieldError(field, 'It cannot be empty. Give a URL such as "/v1/jobs/{startResult.body.id}".')
