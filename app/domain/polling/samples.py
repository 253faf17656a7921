"""A provider's response that the caller already has, in the shapes in which people paste one."""

import re
from typing import Annotated, Any

from pydantic import Field, model_validator

from app.domain.formats import exact_json
from app.domain.formats.lenient import NUMBER, Headers, Lenient, squashed
from app.domain.polling.answers import Answer

# The last three appear in a task's answers when the body is served by link.
_WRAPPER_FIELDS = {"body", "statuscode", "headers", "duration", "contenttype", "size", "bodyurl"}
_STATUS_LINE = re.compile(r"\s*HTTP/[0-9.]+ ([0-9]{3})\b")


def _from_transcript(text: str) -> dict[str, Any]:
    """Reads what `curl -i` prints. After 100 Continue or a redirect, the last set of headers counts."""
    fields: dict[str, Any] = {"body": text}
    for _ in range(20):
        if not (status := _STATUS_LINE.match(fields["body"])):
            break
        head, *body = re.split(r"\r?\n\r?\n", fields["body"].lstrip(), maxsplit=1)
        lines = (line.partition(":") for line in head.splitlines()[1:])
        headers = {name: value for name, colon, value in lines if colon}
        fields = {"statusCode": status[1], "headers": headers, "body": "".join(body)}
    return fields


def _wrapped(given: Any) -> dict[str, Any]:
    if isinstance(given, str):
        return _from_transcript(given)
    if not isinstance(given, dict):
        return {"body": given}
    fields = {squashed(name): value for name, value in given.items()}
    # JavaScript's fetch calls the code `status`. With no body or headers, that is the provider's field.
    if re.fullmatch("[1-5][0-9][0-9]", str(fields.get("status"))) and fields.keys() & {"body", "headers"}:
        fields.setdefault("statuscode", fields.pop("status"))
    if fields.keys() <= _WRAPPER_FIELDS:
        return {name: fields.get(name) for name in ("body", "statuscode", "headers", "duration")}
    return {"body": given}


class GivenAnswer(Lenient):
    """A provider's response that you already have. Its body alone, or the output of `curl -i`, works too."""

    body: Any = Field(None, description="A string, or any JSON value.")
    status_code: Annotated[int, Field(ge=100, le=599), NUMBER] = 200
    headers: Headers = {}
    duration: Annotated[int, Field(ge=0, le=10**9), NUMBER] = Field(0, description="Milliseconds.")

    @model_validator(mode="before")
    @classmethod
    def _use_proper_names(cls, given: Any) -> Any:
        return cls.named_fields(_wrapped(given))

    def as_answer(self) -> Answer:
        text = "" if self.body is None else exact_json.as_text(self.body)
        headers = {name.lower(): value for name, value in self.headers.items()}
        return Answer(self.status_code, headers, text.encode(errors="replace"), self.duration)
