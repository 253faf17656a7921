"""Builds the OpenAPI document. Routes read their own input, so each declares here what it takes and gives."""

from collections.abc import Iterable, Mapping
from importlib import metadata
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from app.api import schemas
from app.domain.poll_config import PollConfig

_REFERENCE = "#/components/schemas/{model}"
_ERRORS = {
    400: "Invalid input; `details` names the fields.",
    401: "No valid API key or read token.",
    403: "The link's signature is wrong.",
    404: "There is no such thing for this team.",
    409: "The task's state, or an idempotency key, does not allow it.",
    413: "The request is over 25 MiB.",
    429: "Over a limit; see `Retry-After`.",
    503: "The database is unavailable; see `Retry-After`.",
}
_KEY_SECURITY: list[dict[str, list[str]]] = [{"apiKey": []}, {"bearer": []}]
_IDEMPOTENCY_HEADER = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string", "maxLength": 255},
}

_shapes: dict[str, Any] = {}


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def _json(*shapes: Any) -> dict[str, Any]:
    _shapes.update({shape.__name__: shape for shape in shapes})
    references = [{"$ref": _REFERENCE.format(model=shape.__name__)} for shape in shapes]
    return {"application/json": {"schema": references[0] if len(shapes) == 1 else {"anyOf": references}}}


def _parameters(query: type[BaseModel]) -> list[dict[str, Any]]:
    _shapes[query.__name__] = query
    fields = query.model_json_schema(ref_template=_REFERENCE, schema_generator=_Untitled)["properties"]
    return [
        {
            "name": name,
            "in": "query",
            "description": field.pop("description", ""),
            "schema": field["anyOf"][0] if "anyOf" in field else field,
        }
        for name, field in fields.items()
    ]


def documented(
    answers: Mapping[int, Any],
    errors: Iterable[int] = (),
    *,
    body: type[BaseModel] | None = None,
    query: type[BaseModel] | None = None,
    needs_key: bool = True,
) -> dict[str, Any]:
    """A route decorator's arguments. An answer is a description, then its shapes or one media type."""
    responses: dict[int, dict[str, Any]] = {}
    for status_code, (description, *shapes) in answers.items():
        responses[status_code] = {"description": description}
        if shapes:
            responses[status_code]["content"] = (
                {shapes[0]: {}} if isinstance(shapes[0], str) else _json(*shapes)
            )
    implied = [
        *((401, 429, 503) if needs_key else ()),
        *((400, 413) if body else ()),
        *((400,) if query else ()),
    ]
    for status_code in sorted({*errors, *implied}):
        responses[status_code] = {"description": _ERRORS[status_code], "content": _json(schemas.Error)}
    extra: dict[str, Any] = {"parameters": _parameters(query) if query else []}
    if needs_key:
        extra["security"] = _KEY_SECURITY + ([{}] if query and "token" in query.model_fields else [])
    if body:
        is_required = any(field.is_required() for field in body.model_fields.values())
        extra["requestBody"] = {"required": is_required, "content": _json(body)}
        extra["parameters"] += [_IDEMPOTENCY_HEADER] if "idempotency_key" in body.model_fields else []
    return {"status_code": next(iter(answers)), "responses": responses, "openapi_extra": extra}


def _components() -> dict[str, Any]:
    mode: JsonSchemaMode = "validation"
    inputs = [(name, mode, TypeAdapter(shape)) for name, shape in _shapes.items()]
    _, document = TypeAdapter.json_schemas(inputs, ref_template=_REFERENCE, schema_generator=_Untitled)
    found = {name: schema for name, schema in document["$defs"].items() if not name.endswith("Query")}
    # With a template, or on resume, any field may be left out.
    overrides = {key: value for key, value in found[PollConfig.__name__].items() if key != "required"}
    found["PollConfigOverrides"] = overrides | {"title": "PollConfigOverrides"}
    for name, schema in found.items():
        if name.endswith("Request") and "pollConfig" in schema["properties"]:
            schema["properties"]["pollConfig"]["anyOf"][0] = {
                "$ref": _REFERENCE.format(model="PollConfigOverrides")
            }
    return found


def build_document(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title="pollrelay",
        version=metadata.version("pollrelay"),
        summary="Submits AI jobs, polls them, keeps their results and calls your webhook.",
        routes=app.routes,
    )
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
    delivery = {
        "summary": "A task has ended",
        "description": "Sent to `onCompleteUrl` at least once, signed as Standard Webhooks describes.",
        "requestBody": {"required": True, "content": _json(schemas.WebhookEvent)},
        "responses": {"200": {"description": "Any 2xx within 15 s counts as delivered."}},
    }
    document["webhooks"] = {"taskEnded": {"post": delivery}}
    document["components"] = {
        "schemas": _components(),
        "securitySchemes": {
            "apiKey": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
            "bearer": {"type": "http", "scheme": "bearer"},
        },
    }
    return document
