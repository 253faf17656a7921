import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.errors import InvalidInput
from app.domain.formats import exact_json
from app.domain.polling.config import PollConfig, config_from_text, resolve_config

BASE = {"urlTemplate": "/jobs/{startResult.body.id}", "statusPath": "status", "doneValues": ["done"]}
FIELDS = [field.alias for field in PollConfig.model_fields.values()]


def test_the_defaults_are_asyncqueues():
    defaults = {"interval": 5, "failValues": [], "resultPath": "", "forwardAuth": False, "maxDuration": 600}
    assert resolve_config(None, BASE).as_json() == BASE | defaults | {"minInterval": 1}


def test_a_config_is_read_as_people_write_it():
    casual = {
        "url_template": " /jobs/{startResult.body.id} ",
        "STATUSPATH": "status",
        "done_values": "done",
        "interval": "2",
        "forward_auth": "true",
        "errorPath": None,
        "method": "post",
        "fail_when": {"path": "code", "not_in": 0},
        "credential_hosts": "https://EU.example.com/",
    }
    proper = {
        "interval": 2,
        "forwardAuth": True,
        "method": "POST",
        "failWhen": [{"path": "code", "notIn": [0]}],
        "credentialHosts": ["eu.example.com"],
    }
    assert resolve_config(None, casual).text == resolve_config(None, BASE | proper).text


@pytest.mark.parametrize(
    ("change", "field", "cure"),
    [
        ({"urlTemplate": None}, "urlTemplate", "required"),
        ({"urlTemplate": ""}, "urlTemplate", "Give a URL such as"),
        ({"urlTemplate": []}, "urlTemplate", "Give a URL such as"),
        ({"urlTemplate": 7}, "urlTemplate", "Give a string"),
        ({"urlTemplate": "/jobs/{id}"}, "urlTemplate", "Use {startResult.body.<path>}"),
        ({"urlTemplate": "/jobs/{startResult.id}"}, "urlTemplate", "Use {startResult.body.<path>}"),
        ({"urlTemplate": "/jobs/{{startResult.body.id}}"}, "urlTemplate", "A brace"),
        ({"urlTemplate": "/jobs/{startResult.body.id"}, "urlTemplate", "A brace"),
        ({"urlTemplate": "/jobs/{startResult.body.a..b}"}, "urlTemplate", "Write it like"),
        ({"urlTemplate": "https://{startResult.body.host}/x"}, "urlTemplate", "Put a / before it"),
        ({"urlTemplate": "https://a.example{startResult.body.path}"}, "urlTemplate", "Put a / before it"),
        ({"urlTemplate": "api.example.com/jobs"}, "urlTemplate", "Start with https://"),
        ({"urlTemplate": "//{startResult.body.host}"}, "urlTemplate", "Start with https://"),
        ({"urlTemplate": "ftp://a.example/jobs"}, "urlTemplate", "Start with https://"),
        ({"urlTemplate": "/jobs#{startResult.body.id}"}, "urlTemplate", "%23"),
        ({"urlTemplate": "/jobs\n/1"}, "urlTemplate", "line break"),
        ({"urlTemplate": "{pollResult.body.next}"}, "urlTemplate", "Add an alternative"),
        ({"resultUrlTemplate": "{result_url}"}, "resultUrlTemplate", "Use {startResult"),
        ({"statusPath": []}, "statusPath", 'such as "status"'),
        ({"statusPath": "@status"}, "statusPath", '"@statusCode"'),
        ({"statusPath": "@statusCode"}, "doneValues", "such as 200"),
        ({"method": "HEAD"}, "statusPath", '"@statusCode"'),
        ({"doneValues": []}, "doneValues", "at least one"),
        ({"doneValues": ""}, "doneValues", "at least one"),
        ({"doneValues": [{"a": 1}]}, "doneValues.0", "a string, a number or a boolean"),
        ({"failValues": "DONE"}, "failValues", "Remove it from one"),
        ({"interval": 0}, "interval", "greater than or equal to 1"),
        ({"interval": 61}, "interval", "less than or equal to 60"),
        ({"interval": True}, "interval", "a number"),
        ({"maxDuration": 604801}, "maxDuration", "604800"),
        ({"progressScale": 0}, "progressScale", "greater than 0"),
        ({"method": "FETCH"}, "method", "GET, POST"),
        ({"body": {"id": 1}}, "body", 'Set "method" to "POST"'),
        ({"method": "POST", "body": {"id": "{job_id}"}}, "body", "Use {startResult"),
        ({"method": "POST", "body": {"{startResult.body.id}": 1}}, "body", "Put it in a value"),
        ({"method": "POST", "body": "{pollResult.body.id}"}, "body", "Use startResult"),
        ({"headers": {"X-Job": "a\r\nb"}}, "headers", "remove it"),
        ({"forwardHeaders": "X-Key: secret"}, "forwardHeaders.0", "letters, digits and hyphens"),
        ({"credentialHosts": "*"}, "credentialHosts.0", '"*.example.com"'),
        ({"credentialHosts": "*.com"}, "credentialHosts.0", '"*.example.com"'),
        ({"failWhen": [{"in": [1]}]}, "failWhen.0.path", "required"),
        ({"failWhen": [{"path": []}]}, "failWhen.0.path", 'such as "error"'),
        ({"failWhen": [{"path": "a", "equals": 1}]}, "failWhen.0.equals", "path, in, notIn"),
        ({"metaPaths": {"usage": "a..b"}}, "metaPaths.usage", "Write it like"),
        ({"cancel": {"method": "DELETE"}}, "cancel.urlTemplate", "required"),
        ({"doneValue": "done"}, "doneValue", 'Did you mean "doneValues"?'),
        ({"status_path": "state"}, "statusPath", "Keep one"),
    ],
)
def test_a_config_that_cannot_work_is_refused_naming_the_field_and_the_cure(change, field, cure):
    with pytest.raises(InvalidInput) as refusal:
        resolve_config(None, BASE | change)
    [problem] = refusal.value.problems
    assert problem.field == f"pollConfig.{field}"
    assert cure in problem.message


def test_an_oversized_config_is_refused_naming_the_limit():
    with pytest.raises(InvalidInput, match="at most 64 KiB"):
        resolve_config(None, BASE | {"failValues": ["x" * 70_000]})


def test_overrides_replace_fields_and_merge_headers_by_name():
    headers = {"Accept": "*/*", "X-A": "1", "X-B": "2"}
    template = resolve_config(None, BASE | {"headers": headers, "cancel": {"urlTemplate": "/stop"}})
    merged = resolve_config(template, {"done_values": "ok", "headers": {"accept": "a/b", "x-b": None}})
    assert (merged.done_values, merged.headers) == (["ok"], {"X-A": "1", "accept": "a/b"})
    assert merged.cancel == template.cancel
    assert resolve_config(template, {"cancel": False}).cancel is None
    assert resolve_config(template, {}) is template


def test_a_stored_config_keeps_nulls_exact_numbers_and_an_empty_list_of_files():
    body = '{"cursor":null,"n":12345678901234567890123,"x":0.10}'
    made = resolve_config(None, BASE | {"method": "POST", "body": exact_json.parse(body), "filePaths": []})
    stored = config_from_text(made.text)
    assert (exact_json.as_text(stored.body), stored.file_paths) == (body, [])


def test_a_shown_config_holds_no_secret():
    url = "https://user:hunter2hunter2@a.example/jobs?api_key=sk-0123456789"
    secrets = {"urlTemplate": [url], "cancel": {"urlTemplate": url}, "headers": {"X-Key": "sk-0123456789"}}
    shown = resolve_config(None, BASE | secrets).masked_text
    assert "a.example/jobs" in shown
    assert "hunter2" not in shown and "0123456789" not in shown


texts = st.sampled_from(["", "a.b", "/x", "POST", "@statusCode", "{startResult.body.id}", "\x00", "\ud800"])
anything = st.recursive(
    texts | st.none() | st.booleans() | st.integers(-5, 700) | st.floats(-5, 700) | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["path", "in", "urlTemplate", "body"]) | texts, inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=500)
@given(st.sampled_from(FIELDS), anything)
def test_any_value_is_refused_by_name_or_survives_being_stored(field, value):
    try:
        made = resolve_config(None, BASE | {"method": "POST", field: value})
    except InvalidInput as refusal:
        assert all(problem.field.startswith("pollConfig.") for problem in refusal.problems)
        assert refusal.message.encode()
    else:
        assert config_from_text(made.text).text == made.text
        assert exact_json.parse(made.masked_text).keys() == made.as_json().keys()


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"interval": 2}, (None, 2, None)),
        ({"interval": 2, "maxInterval": 9}, (None, 2, 9)),
        ({"interval": 2, "minInterval": 1}, (1, 2, 30)),
        ({"maxDuration": 9}, (0.25, 5, 30)),
    ],
)
def test_interval_alone_replaces_all_of_a_templates_timing(overrides, expected):
    template = resolve_config(None, BASE | {"minInterval": 0.25, "maxInterval": 30})

    config = resolve_config(template, overrides)

    assert (config.min_interval, config.interval, config.max_interval) == expected
