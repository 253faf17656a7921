"""Turns a request and its template into what the relay will send."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import orjson

from app.domain.errors import InvalidInput
from app.domain.formats import exact_json
from app.domain.formats.headers import header_value, overlay
from app.domain.formats.text import clip
from app.domain.polling.config import PollConfig, resolve_config
from app.domain.polling.verdicts import DEFAULT_RETRY_STATUSES, PLAIN_RETRY_STATUSES
from app.domain.safety import secret_finding
from app.domain.tasks.plan import Plan
from app.domain.tasks.provider_template import ProviderTemplate
from app.domain.tasks.requests import FlowControl, FormFile, TaskRequest

DEFAULT_TIMEOUT = 120
_NO_LIMITS = FlowControl.read({})
_MAX_MODEL_LENGTH = 255

FormEncoder = Callable[[Sequence[tuple[str, str | tuple[str, bytes, str]]]], tuple[str, bytes]]


class Payload(NamedTuple):
    body: bytes | None = None
    content_type: str | None = None
    model: str | None = None
    secrets: Sequence[str] = ()


def _model(value: Any) -> str | None:
    return clip(value, _MAX_MODEL_LENGTH) if isinstance(value, str) and value else None


def payload(request: TaskRequest, encode_form: FormEncoder) -> Payload:
    if request.form is not None:
        parts = [
            (
                name,
                (value.filename, value.base64, value.content_type) if isinstance(value, FormFile) else value,
            )
            for name, value in request.form
        ]
        content_type, body = encode_form(parts)
        fields = dict(parts)
        return Payload(body, content_type, _model(fields.get("model")), secret_finding.in_submit(fields))
    if request.body_base64 is not None:
        return Payload(request.body_base64, "application/octet-stream")
    if request.body is None:
        return Payload()
    if isinstance(request.body, str):
        return _text_payload(request.body)
    return _json_payload(exact_json.dump(request.body), request.body)


def _json_payload(body: bytes, value: Any) -> Payload:
    model = _model(value.get("model")) if isinstance(value, dict) else None
    return Payload(body, "application/json", model, secret_finding.in_submit(value))


def _text_payload(text: str) -> Payload:
    try:
        body = text.encode()
    except UnicodeEncodeError:
        raise InvalidInput.of("body", "It holds half of a surrogate pair. Send it as bodyBase64.") from None
    if text.lstrip().startswith(("{", "[")) and exact_json.has_too_many_values(text):
        return _json_payload(body, None)
    try:
        return _json_payload(body, orjson.loads(body))
    except orjson.JSONDecodeError:
        if (value := exact_json.parse_tolerantly(text)) is not None:
            return _json_payload(body, value)
    return Payload(body, "text/plain; charset=utf-8" if body else None)


def make_plan(request: TaskRequest, template: ProviderTemplate | None, sent: Payload) -> Plan:
    headers = overlay(template.headers, request.headers) if template and template.headers else request.headers
    # A form's type carries its boundary, so the caller's cannot be right.
    if sent.content_type and (request.form or header_value(headers, "content-type") is None):
        headers = overlay(headers, {"Content-Type": sent.content_type})
    asked, documented = request.flow_control or _NO_LIMITS, (template and template.flow_control) or _NO_LIMITS
    retry_statuses: Sequence[int] | None = request.retry_statuses
    if retry_statuses is None and template:
        retry_statuses = template.retry_statuses or None
    config = resolve_config(template.poll_config if template else None, request.poll_config)
    default_statuses = DEFAULT_RETRY_STATUSES if config else PLAIN_RETRY_STATUSES
    timeout = request.timeout or request.max_wait_time or DEFAULT_TIMEOUT
    return Plan(
        target_url=request.target_url,
        method=request.method,
        headers=headers,
        body_is_text=request.body is not None,
        on_complete_url=request.on_complete_url,
        webhook_headers=request.webhook_headers,
        timeout=int(timeout) if timeout == int(timeout) else float(timeout),
        max_retries=request.max_retries,
        retry_backoff=request.retry_backoff,
        retry_statuses=list(default_statuses if retry_statuses is None else retry_statuses),
        retry_unknown=request.method == "GET" if request.retry_unknown is None else request.retry_unknown,
        save_files=request.save_files,
        flow_key=asked.key or documented.key,
        max_in_flight=asked.max_in_flight or documented.max_in_flight,
        requests_per_second=asked.requests_per_second or documented.requests_per_second,
        config=config,
        body_secrets=list(sent.secrets),
        chose_retry_statuses=retry_statuses is not None,
    )


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _canonical(value[key]) for key in sorted(value)}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    return _canonical(dict(value)) if isinstance(value, FormFile | FlowControl) else value


def _overridden(overrides: dict[str, Any], template: ProviderTemplate | None) -> dict[str, Any]:
    """As they were understood, and without the template's fields, which may change between two requests."""
    config = resolve_config(template.poll_config if template else None, overrides or None)
    understood = config.model_dump(by_alias=True) if config and overrides else {}
    given = PollConfig.named_fields(overrides)
    return {name: value if name == "headers" else understood[name] for name, value in given.items()}


def identity(request: TaskRequest, template: ProviderTemplate | None) -> bytes:
    """What makes two requests the same one: all but spelling, key order and header values.

    Fields at their defaults are left out, so that a field added later changes no stored fingerprint.
    """
    known = TaskRequest.model_fields
    fields = {
        name: v for name in request.model_fields_set if (v := getattr(request, name)) != known[name].default
    }
    fields.pop("idempotency_key", None)
    fields["provider"] = template and template.id
    if request.form:
        fields["form"] = sorted(request.form, key=lambda part: part.name)
    if request.start_result:
        fields["start_result"] = request.start_result.body
    config = _overridden(request.poll_config or {}, template)
    fields["poll_config"] = config
    for holder, name in ((fields, "headers"), (fields, "webhook_headers"), (config, "headers")):
        if isinstance(holder.get(name), dict):
            holder[name] = sorted(header.lower() for header in holder[name])
    return exact_json.dump(_canonical(fields))
