"""A secret is found in every form in which a provider may echo it."""

import base64
import json
from urllib.parse import quote

import pytest

from app.domain.safety.masking import Masker, mask_headers
from app.domain.safety.secret_finding import mask_url

KEY = "sk/live+0123456789=abc"


@pytest.mark.parametrize("echo", [KEY, f"Bearer {KEY}", quote(KEY, safe=""), KEY.replace("/", "\\/")])
def test_a_key_is_masked_however_it_is_echoed(echo):
    masked = Masker([("Authorization", f"Bearer {KEY}")], []).output(f"Bad key {echo}.")

    assert masked in ("Bad key ***.", "Bad key Bearer ***.")


def test_both_forms_of_a_basic_login_and_the_secret_half_of_a_pair_are_masked():
    login = base64.b64encode(b"user:long-password-123").decode()
    masker = Masker([("Authorization", f"Basic {login}"), ("X-Key", "id:secret-half-4567")], [])

    assert masker.output(f"{login} long-password-123 secret-half-4567") == "*** *** ***"


def test_credentials_in_urls_are_masked_there_and_in_echoes():
    url = "https://user:password-1@host.example/a?model=flux&api_key=query-secret"

    assert mask_url(url) == "https://***@host.example/a?model=flux&api_key=***"
    assert Masker([], [url]).output("password-1 query-secret flux") == "*** *** flux"


def test_another_headers_value_is_masked_in_errors_but_stays_in_a_result():
    masker = Masker([("X-Model", "flux-pro"), ("Content-Type", "application/json")], [])

    assert masker.output("flux-pro") == "flux-pro"
    assert masker.error("flux-pro is not application/json") == "*** is not application/json"


def test_every_header_is_secret_unless_known_to_be_harmless():
    shown = mask_headers({"X-Anything": "a", "content-type": "b", "X-Runway-Version": "c"})

    assert shown == {"X-Anything": "***", "content-type": "b", "X-Runway-Version": "c"}


def test_masked_json_stays_json():
    masker = Masker([("X-Api-Key", "12345678")], [])

    assert json.loads(masker.json({"id": "12345678"})) == {"id": "***"}
    assert json.loads(masker.json({"id": 12345678, "n": 1})) == {"id": "***", "n": 1}
