import json
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.etree import ElementTree

import httpx
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.domain.polling.answers import Answer
from app.domain.polling.variables import (
    Unresolved,
    check_template,
    check_url_template,
    read_variable,
    render_body,
    render_header,
    render_url,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

TARGET = "https://api.example.com/v1/models/m:run?key=secret"
NAME = "startResult.body.id"
ID = f"{{{NAME}}}"

AWKWARD = [
    *"/\\?#&=@:;%+ \t\r\n\"'<>{}[].,\x00\x7f。／é",  # noqa: RUF001
    *["..", "../", "%2e", "%2f", "//", "https://", "other.example", ID],
]
values = (
    st.lists(st.sampled_from(AWKWARD) | st.text(max_size=3), min_size=1, max_size=6).map("".join).filter(bool)
)


def url(template, value, target=TARGET):
    template = template.replace("ID", ID)
    check_url_template(template)
    return render_url(template, {NAME: value}, target)


def body(template, value, content_type=None):
    return render_body(template, {NAME: value}, content_type)


@pytest.mark.parametrize(
    ("template", "value", "expected"),
    [
        ("/jobs/ID", "j1", "https://api.example.com/jobs/j1"),
        ("./status/ID", "j1", "https://api.example.com/v1/models/status/j1"),
        ("../ID", "models/m/operations/1", "https://api.example.com/v1/models/m/operations/1"),
        ("?id=ID", "a/b", "https://api.example.com/v1/models/m:run?id=a%2Fb"),
        ("/q?ID", "a", "https://api.example.com/q?a"),
        ("/jobs/ID", "a?b#c d", "https://api.example.com/jobs/a%3Fb%23c%20d"),
        ("/jobs/ID", "a..b", "https://api.example.com/jobs/a..b"),
        ("https://eu.example.com/ID", "j1", "https://eu.example.com/j1"),
        ("ID", "https://eu.example.com/a%2Fb?sig=x%3D+y", "https://eu.example.com/a%2Fb?sig=x%3D+y"),
        ("ID", "/v1/tasks/7", "https://api.example.com/v1/tasks/7"),
        ("ID/result", "https://eu.example.com/j/", "https://eu.example.com/j/result"),
        ("ID/result", "https://eu.example.com/j?v=1", "https://eu.example.com/j/result?v=1"),
        ("ID/result?raw=1", "https://eu.example.com/j?v=1", "https://eu.example.com/j/result?raw=1&v=1"),
        ("ID?logs=1", "https://eu.example.com/j?v=1", "https://eu.example.com/j?v=1&logs=1"),
        ("ID.json", "https://eu.example.com", "https://eu.example.com/.json"),
    ],
)
def test_a_url_is_filled_in(template, value, expected):
    assert url(template, value) == expected


@pytest.mark.parametrize("value", ["..", ".", "../admin", "a/../../b", "a/..", "a/./b"])
def test_a_value_that_would_climb_the_path_is_refused(value):
    with pytest.raises(Unresolved, match="climb"):
        url("/jobs/ID/status", value)


@pytest.mark.parametrize(
    "value", ["file:///x", "ftp://a.example/x", "https://", "//", "http://[", "#top", " "]
)
def test_an_opening_value_must_be_an_http_url(value):
    with pytest.raises(Unresolved, match="is not an http"):
        url("ID", value)


def test_a_value_cannot_make_a_url_of_any_length():
    with pytest.raises(Unresolved, match="over 8192 characters"):
        url("/jobs/ID", "é" * 2000)


@seeded
@given(
    st.sampled_from(["/ID", "/IDID", "../ID", "./ID", "?ID", "https://api.example.com/ID", "{target.url}ID"]),
    st.sampled_from([TARGET, "https://api.example.com"]),
    values,
)
def test_no_value_changes_the_host(template, target, value):
    variables = {NAME: value, "target.url": target.partition("?")[0]}
    try:
        made = render_url(template.replace("ID", ID), variables, target)
    except Unresolved:
        assert {".", ".."} & {*value.split("/"), *(value * 2).split("/")}
    else:
        assert (urlsplit(made).netloc, httpx.URL(made).host) == ("api.example.com",) * 2


@seeded
@given(values)
@example("%2e%2e/x")
def test_a_value_in_a_path_arrives_whole_and_stays_under_its_parent(value):
    if {".", ".."} & set(value.split("/")):
        with pytest.raises(Unresolved):
            url("/jobs/ID/status?full=1", value)
    else:
        sent = httpx.URL(url("/jobs/ID/status?full=1", value))
        path, _, query = sent.raw_path.decode().partition("?")
        assert (unquote(path), query, sent.fragment) == (f"/jobs/{value}/status", "full=1", "")


@seeded
@given(values)
def test_a_value_in_a_query_is_one_parameter(value):
    query = httpx.URL(url("/jobs?id=ID&full=1", value)).query.decode()
    assert parse_qsl(query) == [("id", value), ("full", "1")]


@seeded
@given(values)
def test_a_value_in_a_header_is_refused_or_stays_on_its_line(value):
    if any(ord(char) < 32 and char != "\t" or char == "\x7f" for char in value):  # noqa: RUF021
        with pytest.raises(Unresolved, match="cannot go in a header"):
            render_header(f"<{ID}>", {NAME: value})
    else:
        assert render_header(f"<{ID}>", {NAME: value}) == f"<{value}>"


@pytest.mark.parametrize("template", [ID, f"Bearer {ID}"])
def test_a_value_cannot_call_up_a_stored_credential(template):
    token_id = "tok_" + "0" * 32
    with pytest.raises(Unresolved, match="stored credential"):
        render_header(template, {NAME: token_id})
    assert render_header(token_id, {}) == token_id


@seeded
@given(values)
def test_a_value_in_a_json_body_is_one_string(value):
    template = {"ids": [f'say "{ID}"', ID], "keep": True}
    expected = {"ids": [f'say "{value}"', value], "keep": True}
    assert json.loads(body(template, value)[0]) == expected
    assert json.loads(body(json.dumps(template), value)[0]) == expected
    assert json.loads(body(json.dumps(template), value, "text/plain")[0]) == expected
    assert json.loads(body(f'"{ID}"', value, "application/vnd.api+json")[0]) == value


@seeded
@given(values | st.integers().map(str))
def test_an_unquoted_value_in_json_text_is_one_number_or_string(value):
    sent = json.loads(body(f'{{"id": {ID}, "keep": true}}', value)[0], parse_int=str, parse_float=str)
    assert sent == {"id": value, "keep": True}


def test_an_unquoted_number_keeps_every_digit():
    assert body(f"[{ID}]", "12345678901234567890123") == (b"[12345678901234567890123]", "application/json")


@seeded
@given(values.filter(lambda value: "\x00" not in value))
def test_a_value_in_a_form_is_one_field(value):
    form = "application/x-www-form-urlencoded"
    for sent, content_type in (body(f"id={ID}&keep=1", value), body({"id": ID, "keep": 1}, value, form)):
        assert (parse_qsl(sent.decode()), content_type) == ([("id", value), ("keep", "1")], form)


@seeded
@given(values.filter(str.isprintable))
def test_a_value_in_xml_is_one_text(value):
    job = ElementTree.fromstring(body(f"<job id='{ID}'>{ID}</job>", value)[0])
    assert (job.attrib, job.text, len(job)) == ({"id": value}, value, 0)


def test_a_value_cannot_add_a_line_to_a_body_that_has_no_escapes():
    with pytest.raises(Unresolved, match="line break"):
        body(f"--b\r\n\r\n{ID}\r\n--b--", "1\r\n--b\r\n\r\nmore", "multipart/form-data; boundary=b")


@pytest.mark.parametrize(
    ("given_body", "value"),
    [
        (b'{"id": 12345678901234567890123}', "12345678901234567890123"),
        (b'{"id": 0}', "0"),
        (b'{"id": "a\\u0000b\\ud800"}', "a\ufffdb\ufffd"),
        (b'{"id": null}', None),
        (b'{"id": " "}', None),
        (b'{"id": {"a": 1}}', None),
        (b'{"id": "%s"}' % (b"a" * 9000), None),
    ],
    ids=range(7),
)
def test_a_variable_is_a_scalars_exact_text_or_has_no_value(given_body, value):
    assert read_variable(NAME, Answer(body=given_body)) == value


def test_variables_read_headers_in_any_case_and_bodies_of_any_shape():
    assert read_variable("pollResult.headers.Location", Answer(headers={"location": "/a"})) == "/a"
    assert read_variable("startResult.body[0].id", Answer(body=b'[{"id": "j"}]')) == "j"
    assert read_variable("startResult.body", Answer(body=b"job-1\n")) == "job-1"


def test_graphql_braces_are_not_taken_for_variables():
    template = {"query": "query($id: ID!) { job(id: $id) { status } }", "variables": {"id": ID}}
    check_template(template)
    assert json.loads(body(template, "j")[0]) == {**template, "variables": {"id": "j"}}
