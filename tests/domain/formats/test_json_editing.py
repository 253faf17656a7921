"""A field is added to a JSON text, and nothing else in it changes."""

import json
import random

import pytest

from app.domain.formats.json_editing import with_field


@pytest.mark.parametrize(
    ("text", "path", "expected"),
    [
        ("{}", "a", '{"a":"U"}'),
        (' { "n" : 1.50E+2 }\n', "a", ' {"a":"U", "n" : 1.50E+2 }\n'),
        ('{"s":"\\"a\\":1","o":{"a":1}}', "a", '{"a":"U","s":"\\"a\\":1","o":{"a":1}}'),
        ('{"a":null,"b":-0}', "a", '{"a":"U","b":-0}'),
        ('{"o": {"x": 1}}', "o.a", '{"o": {"a":"U","x": 1}}'),
        ('{"x":1}', "o.a", '{"o":{"a":"U"},"x":1}'),
        ('{"a":"mine"}', "a", None),
        ('{"\\u0061":"mine"}', "a", None),
        ('{"o":7}', "o.a", None),
        *((text, "a", None) for text in ("", "[]", "a=1", '{"x":', '{"x":1', "{x}", '{"x":' + "[" * 10**5)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_field_is_added_only_to_an_object_that_lacks_it(text, path, expected):
    assert with_field(text, path.split("."), "U") == expected


def test_every_other_byte_stays():
    chance = random.Random(15)
    values = ["1.10", "1e400", "9" * 5000, "-0", '"é\\u00e9\\"}"', "[1, {}]", '{"hook": 1}', "true"]
    for _ in range(200):
        members = [f'"k{n}"{chance.choice([":", " : "])}{chance.choice(values)}' for n in range(4)]
        text = "{" + chance.choice([",", " ,\n"]).join(members) + "}"

        edited = with_field(text, ["hook"], "U")

        assert edited.replace('"hook":"U",', "", 1) == text
        assert json.loads(edited, parse_int=str)["hook"] == "U"
