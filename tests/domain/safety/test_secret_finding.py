"""What counts as a credential, wherever the caller wrote it."""

import json
import random

import pytest

from app.domain.polling.config import PollConfig
from app.domain.safety.masking import Masker, StreamMasker
from app.domain.safety.secret_finding import in_body, in_submit, is_surely_a_credential, mask_url

KEY = "sk-0123456789abcdef"
CONFIG = {"urlTemplate": "/jobs", "statusPath": "status", "doneValues": ["done"], "method": "POST"}


@pytest.mark.parametrize(
    "name",
    [
        "Authorization",
        "X-API-Key",
        "xi-api-key",
        "apikey",
        "apiKey",
        "APIKEY",
        "x-ApIkEy",
        "key",
        "access_token",
        "X-Auth",
        "client_secret",
        "Ocp-Apim-Subscription-Key",
        "X-Amz-Signature",
        "sig",
        "Cookie",
        "password",
        "x-portkey-api-key",
        "auth[token]",
    ],
)
def test_a_whole_word_names_a_credential(name):
    assert is_surely_a_credential(name, KEY)


@pytest.mark.parametrize(
    "name",
    [
        "keyterm",
        "keywords",
        "designId",
        "X-Max-Tokens",
        "max_token",
        "X-Session-Id",
        "x-portkey-provider",
        "author",
        "monkey",
        "passes",
        "Idempotency-Key",
        "pageToken",
        "tokenizer",
        "signal",
        "bypass",
        "code",
        "X-Cache-Key",
    ],
)
def test_a_part_of_a_word_does_not(name):
    masker = Masker([(name, KEY)], [f"https://host.example/?{name}={KEY}"])

    assert (masker.output(KEY), masker.error(KEY)) == (KEY, "***")


def test_a_value_too_short_for_a_credential_stays_in_a_result():
    assert Masker([("X-Key", "C-minor")], ["https://a.example/?token=100000"]).output("C-minor 100000") == (
        "C-minor 100000"
    )


@pytest.mark.parametrize(
    "fields",
    [
        {"urlTemplate": f"{{startResult.body.url}}&key={KEY}"},
        {"urlTemplate": f"/jobs;api_key={KEY}"},
        {"urlTemplate": f"/jobs?a=1&api%5Fkey={KEY}"},
        {"urlTemplate": f"/jobs?key={{startResult.body.a}}{KEY}{{startResult.body.b}}"},
        {"urlTemplate": f"/jobs?next=/login?token={KEY}"},
        {"urlTemplate": f"/jobs?next=https%3A%2F%2Fa.example%2F%3Ftoken%3D{KEY}"},
        {"resultUrlTemplate": ["/a", f"https://me:{KEY}@host.example/"]},
        {"body": {"key": KEY}},
        {"body": {"a": [{"auth": {"apiKey": [KEY]}}]}},
        {"body": {"credentials": {"value": KEY}}},
        {"body": {"hook": f"https://a.example/?token={KEY}"}},
        {"body": {"as": f"Bearer {KEY}"}},
        {"body": f'{{"id": {{startResult.body.id}}, "api_key" : "{KEY}"}}'},
        {"body": f"key={KEY}&id={{startResult.body.id}}"},
        {"body": f"<job><ApiKey>{KEY}</ApiKey></job>"},
        {"body": f"<job token='{KEY}'/>"},
        {"body": {"query": f'query {{ job(token: "{KEY}") {{ status }} }}'}},
        {"cancel": {"urlTemplate": "/cancel", "body": {"token": KEY}}},
        {"cancel": {"urlTemplate": f"{{startResult.body.url}}&token={KEY}"}},
    ],
    ids=json.dumps,
)
def test_a_credential_anywhere_in_a_poll_config_is_a_secret(fields):
    config = PollConfig.read(CONFIG | fields)

    assert KEY in config.text
    assert KEY not in config.masked_text
    assert Masker([], [], others=config.secrets).output(f"Got {KEY}.") == "Got ***."


def test_variables_and_ordinary_fields_of_a_poll_config_are_shown():
    body = {"token": "{startResult.body.token}", "max_tokens": 100, "op": "status", "keys": True}
    config = PollConfig.read(CONFIG | {"body": body, "urlTemplate": "/?key={startResult.body.id}&a=b"})

    assert (config.masked_text, config.secrets) == (config.text, [])


def test_only_the_value_is_masked_in_a_url():
    assert mask_url("https://a.example/?key=k1&b=2#token=t") == "https://a.example/?key=***&b=2#token=***"


def test_a_submits_field_is_a_secret_only_if_it_can_be_nothing_else():
    fields = {"api_key": KEY, "key": "uploads/2026/video.mp4", "password": "say the magic word, friend"}

    assert in_submit(fields) == [KEY]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_secret_is_masked_wherever_the_chunks_are_cut(encoding):
    chance = random.Random(1)
    for _ in range(200):
        text = "".join(chance.choice([KEY, KEY[:9], "x", " "]) for _ in range(12))
        data, masker, masked = text.encode(encoding), StreamMasker([KEY], encoding, keeps_length=False), b""
        while data:
            size = chance.randint(1, 40)
            masked, data = masked + masker.feed(data[:size]), data[size:]

        assert (masked + masker.rest()).decode(encoding) == text.replace(KEY, "***")


@pytest.mark.parametrize("unit", ["?key=", "?a=https%3A", 'key="', "<key>"])
def test_a_text_of_nothing_but_names_yields_no_more_than_its_own_length(unit):
    text = unit * 5000

    assert sum(len(secret.value) for secret in in_body(text)) <= 2 * len(text)
