"""verify_webhook, on webhooks that the server's own code signs."""

import json
import time
from email.message import Message

import httpx
import pytest
from pollrelay_client import WebhookVerificationError, verify_webhook
from starlette.datastructures import Headers

from app.domain.safety.signatures import new_webhook_secret, webhook_headers
from tests.support.relay import WEBHOOK_SECRET as SECRET

BODY = '{"event":"task.completed", "task":{"id":"t1","metadata":{"s":"é😀"}}}'.encode()
OTHER = new_webhook_secret()
NOW = 1_800_000_000


def signed(body=BODY, secrets=(SECRET,), at=NOW):
    return webhook_headers(secrets, "msg_1", at, body)


def fault(body, headers, secret=SECRET, now=NOW, **options):
    try:
        verify_webhook(body, headers, secret, now=now, **options)
    except WebhookVerificationError as error:
        return error.code
    return None


def as_message(headers):
    message = Message()
    for name, value in headers.items():
        message[name.title()] = value
    return message


HEADER_FORMS = {
    "upper case": lambda headers: {name.upper(): value for name, value in headers.items()},
    "lists": lambda headers: {name: [value] for name, value in headers.items()},
    "httpx": httpx.Headers,
    "Starlette": Headers,
    "http.server": as_message,
    "ASGI": lambda headers: [(name.encode(), value.encode()) for name, value in headers.items()],
    "WSGI": lambda headers: {f"HTTP_{name.upper().replace('-', '_')}": v for name, v in headers.items()},
}


@pytest.mark.parametrize("form", HEADER_FORMS)
def test_bytes_or_text_verify_with_headers_in_any_form(form):
    headers = HEADER_FORMS[form](signed(at=int(time.time())))
    for body in (BODY, BODY.decode(), bytearray(BODY), memoryview(BODY)):
        event = verify_webhook(body, headers, SECRET)
        assert (event.id, event.event, event.task.metadata) == ("msg_1", "task.completed", {"s": "é😀"})


def test_any_one_of_several_signatures_and_of_several_secrets_is_enough():
    assert fault(BODY, signed(secrets=[OTHER, SECRET])) is None
    assert fault(BODY, signed(), [OTHER, f" {SECRET}\n"]) is None
    joined_by_a_proxy = f"v2,abc {signed()['webhook-signature']}, v1,AAAA"
    assert fault(BODY, signed() | {"webhook-signature": joined_by_a_proxy}) is None


@pytest.mark.parametrize(
    "body", [BODY.replace(b"t1", b"t2"), BODY + b"\n", json.dumps(json.loads(BODY)), None]
)
def test_a_changed_body_is_refused(body):
    assert fault(body, signed()) == "invalid_signature"


@pytest.mark.parametrize(
    "change",
    [
        {"webhook-id": "msg_2"},
        {"webhook-timestamp": str(NOW + 1)},
        {"webhook-timestamp": "\ud800"},
        {"webhook-signature": signed(secrets=[OTHER])["webhook-signature"]},
        {"webhook-signature": signed()["webhook-signature"][:-4]},
        {"webhook-signature": signed()["webhook-signature"].replace("v1", "v2")},
        {"webhook-signature": "v1,é"},
    ],
)
def test_a_changed_header_is_refused(change):
    assert fault(BODY, signed() | change) == "invalid_signature"


def test_a_stale_or_future_one_is_refused_by_a_tolerance_that_can_be_set():
    faults = [fault(BODY, signed(), now=NOW + age) for age in (-301, -300, 300, 301)]
    assert faults == ["invalid_timestamp", None, None, "invalid_timestamp"]
    assert fault(BODY, signed(), now=NOW + 301, tolerance=600) is None
    assert fault(BODY, signed(at="soon")) == "invalid_timestamp"


def test_missing_headers_and_a_signed_body_that_is_no_event_are_refused():
    assert {fault(BODY, headers) for headers in ({}, None, signed() | {"webhook-id": ""})} == {
        "missing_headers"
    }
    assert {fault(body, signed(body)) for body in (b"", b"null", b"[]", b'{"task":1}')} == {"invalid_payload"}


def test_a_parsed_body_is_a_mistake_that_names_its_cure():
    with pytest.raises(TypeError, match=r"raw body .* not a dict.*request\.body"):
        verify_webhook(json.loads(BODY), signed(), SECRET)


@pytest.mark.parametrize("secret", [None, "", "whsec_", [], [""], "pr_an_api_key_0123456789abcdef"])
def test_a_missing_or_malformed_secret_never_verifies_anything(secret):
    with pytest.raises(ValueError, match="secrets show"):
        verify_webhook(BODY, signed(secrets=["whsec_"]), secret, now=NOW)
