import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.polling import paths
from app.domain.polling.answers import Answer

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

BODY = {
    "a": {"b": [{"c": 1}, {"c": None}, {"c": 3}]},
    "dotted.key": "dot",
    "@type": "typed",
    "0": "zero",
    "blank": "",
    "nothing": None,
    "no": False,
    "none": 0,
}


def answer(body, status=200, **headers):
    return Answer(status, headers, json.dumps(body).encode())


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("a.b.0.c", 1),
        ("a.b[0].c", 1),
        ("$.a.b[2].c", 3),
        ("a.b[-1].c", 3),
        ("*.b.*.c", 1),
        ("a.b[*].c", 1),
        ('["dotted.key"]', "dot"),
        ("['@type']", "typed"),
        ("0", "zero"),
        ("", BODY),
        ("$", BODY),
        ("@statusCode", 201),
        ("@headers.Operation-Location", "/op"),
        ("a.b.3.c", None),
        ("a.b.c", None),
        ("a.b.0.c.d", None),
        ("A.b", None),
        ("@headers.absent", None),
    ],
)
def test_a_path_finds_its_value_or_nothing(path, value):
    assert paths.first(answer(BODY, 201, **{"operation-location": "/op"}), path) == value


def test_a_list_skips_absent_null_and_blank_but_not_false_or_zero():
    assert paths.first(answer(BODY), ["absent", "nothing", "blank", "no", "0"]) is False
    assert paths.first(answer(BODY), ["blank", "none", "0"]) == 0


def test_a_wildcard_yields_every_match_in_order():
    assert list(paths.matches(answer(BODY), "a.b.*.c")) == [1, 3]


def test_the_empty_path_reads_a_plain_text_answer():
    assert paths.first(Answer(body=b"done\n"), "") == "done"


@pytest.mark.parametrize("path", ["a..b", "a.", ".a", "a[", "a[x]", "{a}", "a" + ".a" * 64])
def test_a_broken_path_is_refused_with_an_example(path):
    with pytest.raises(ValueError, match=r"is not a path\. Write it like"):
        paths.segments(path)


@pytest.mark.parametrize("path", ["@status", "@headers", "@headers.", "@type"])
def test_an_unknown_at_path_is_refused_with_the_known_ones(path):
    with pytest.raises(ValueError, match="@statusCode"):
        paths.segments(path)


@pytest.mark.parametrize(
    ("body", "outline"),
    [
        (b'{"id": 1, "data": {"x": 1, "y": 2}}', "the fields id, data.x, data.y"),
        (b"{}", "no fields"),
        (b"", "an empty body"),
        (b"[1]", "a body that is not a JSON object"),
        (b"<html>", "a body that is not JSON"),
    ],
)
def test_an_outline_names_what_was_there(body, outline):
    assert paths.outline(Answer(body=body)) == outline


keys = st.text(max_size=6).filter(lambda key: '"' not in key and key != "*")


@seeded
@given(st.lists(keys | st.integers(0, 3), min_size=1, max_size=6))
def test_a_value_is_found_wherever_it_is_put(steps):
    body = "found"
    for step in reversed(steps):
        body = {step: body} if isinstance(step, str) else [*["other"] * step, body]
    path = "".join(f'["{step}"]' if isinstance(step, str) else f"[{step}]" for step in steps)
    assert paths.first(answer(body), path) == "found"


@seeded
@given(st.text("ab01.*[]\"'$@-٣", max_size=10), st.binary(max_size=20) | st.just(json.dumps(BODY).encode()))
def test_a_path_is_refused_at_once_or_reads_any_body(path, body):
    try:
        paths.segments(path)
    except ValueError as error:
        assert "Write it like" in str(error) or "@statusCode" in str(error)
    else:
        assert None not in list(paths.matches(Answer(body=body), path))
