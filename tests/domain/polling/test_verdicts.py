import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.polling import readings
from app.domain.polling.answers import Answer
from app.domain.polling.config import PollConfig
from app.domain.polling.verdicts import DEFAULT_RETRY_STATUSES, Kind, judge_fetch, judge_poll, judge_submit
from app.providers import Catalogue

JSON, HTML = {"content-type": "application/json"}, {"content-type": "text/html; charset=utf-8"}


def config(**fields):
    base = {"urlTemplate": "/j", "statusPath": "status", "doneValues": "done", "failValues": "error"}
    return PollConfig.read(base | fields)


def answer(body=b"", status=200, headers=JSON):
    return Answer(status, headers, body if isinstance(body, bytes) else json.dumps(body).encode())


def submit(made, given, retry_statuses=DEFAULT_RETRY_STATUSES):
    return judge_submit(made, given, retry_statuses)


def brief(verdict):
    return verdict.kind, verdict.code


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        ((200, 201, 202), ("running", None)),
        ((408, 425, 503, 529), ("trouble", "submit_failed")),
        ((500,), ("unknown", "submit_outcome_unknown")),
        ((429,), ("throttled", "rate_limited")),
        ((501, 502, 504, 524), ("unknown", "submit_outcome_unknown")),
        ((400, 401, 404, 422), ("failed", "submit_rejected")),
    ],
)
def test_a_submit_is_judged_by_its_code(statuses, expected):
    assert {brief(submit(config(), answer({}, status))) for status in statuses} == {expected}


def test_a_plain_task_takes_a_4xx_as_its_result():
    assert [submit(None, answer({}, code)).kind for code in (200, 404, 502)] == ["done", "done", "unknown"]


def test_only_retry_statuses_make_a_gateways_answer_safe_to_resend():
    assert submit(config(), answer({}, 502), [502]).kind is Kind.TROUBLE
    assert submit(config(), answer({}, 500), [502]).kind is Kind.UNKNOWN
    assert submit(config(failWhen={"path": "@statusCode", "in": 502}), answer({}, 502)).kind is Kind.UNKNOWN


@pytest.mark.parametrize(
    ("body", "kind"),
    [
        ({"status": "done", "out": 1}, "done"),
        ({"status": "done"}, "running"),
        ({"status": "error"}, "failed"),
        ({"status": "queued", "out": 1}, "running"),
        (b"<html>", "running"),
    ],
)
def test_check_submit_finishes_only_when_the_result_is_there(body, kind):
    assert submit(config(checkSubmit=True, resultPath="out"), answer(body)).kind == kind
    assert submit(config(resultPath="out"), answer(body)).kind == "running"


def test_an_empty_answer_to_a_submit_is_not_a_result():
    made = config(checkSubmit=True, statusPath="@statusCode", doneValues=[200, 201])
    assert [submit(made, answer(body, 201)).kind for body in (b"", {"a": 1})] == ["running", "done"]


@pytest.mark.parametrize(
    ("given_answer", "expected"),
    [
        (answer({"status": " DONE "}), ("done", None)),
        (answer({"status": "Error"}), ("failed", "provider_failed")),
        (answer({"status": "NOT_START"}), ("running", None)),
        (answer({}), ("running", None)),
        (answer(b"", 202), ("running", None)),
        (answer(b"<html>"), ("trouble", None)),
        (answer(b'{"status": "do'), ("trouble", None)),
        (answer({"status": "error"}, 500), ("trouble", None)),
        (answer({}, 408), ("trouble", None)),
        (answer({}, 429), ("throttled", None)),
        (answer({}, 401), ("rejected", "auth_failed")),
        (answer({}, 403), ("rejected", "auth_failed")),
        (answer({"status": "done"}, 404), ("rejected", "job_not_found")),
        (answer({}, 400), ("rejected", "poll_rejected")),
    ],
)
def test_a_poll_is_judged_by_its_status_and_then_its_code(given_answer, expected):
    assert brief(judge_poll(config(), given_answer)) == expected


@pytest.mark.parametrize(("wanted", "sent"), [(2, "2"), ("2", 2), (2, 2.0), (True, "TRUE"), ("false", False)])
def test_values_match_whatever_their_quotes(wanted, sent):
    assert judge_poll(config(doneValues=[wanted]), answer({"status": sent})).kind is Kind.DONE


def test_one_is_not_true():
    assert judge_poll(config(doneValues=[True]), answer({"status": 1})).kind is Kind.RUNNING


@pytest.mark.parametrize(
    ("rule", "failing", "passing"),
    [
        ({}, ["Bad", {"code": 1}, True, 7], [None, "", " ", False, "false", 0, "0", [], {}]),
        ({"in": [False, "bad"]}, [False, "BAD"], [None, True, "good"]),
        ({"notIn": 0}, [1, "1004"], [None, 0, "0"]),
    ],
)
def test_a_fail_rule_comes_before_the_status_on_polls_and_submits(rule, failing, passing):
    made = config(failWhen={"path": "x", **rule})
    for value in failing + passing:
        sent = answer({"status": "done", "x": value})
        fails = any(value is bad for bad in failing)
        assert judge_poll(made, sent).kind == ("failed" if fails else "done"), value
        assert submit(made, sent).kind == ("failed" if fails else "running"), value


def test_only_a_rule_on_the_code_reads_an_error_answer():
    made = config(failWhen=[{"path": "error"}, {"path": "@statusCode", "in": [410]}])
    assert judge_poll(made, answer({"error": "Busy"}, 503)).kind is Kind.TROUBLE
    assert judge_poll(made, answer({"error": "Gone"}, 410)).message == "Gone"


def test_a_failure_without_a_message_names_what_was_seen():
    assert judge_poll(config(), answer({"status": "ERROR"})).message == 'The provider reported "ERROR".'
    ruled = config(failWhen={"path": ["a", "b"]})
    assert judge_poll(ruled, answer({"b": 7})).message == "The provider's answer has b = 7."


@pytest.mark.parametrize("output", [0, False, [], {}, ""])
def test_an_empty_looking_result_is_still_a_result(output):
    assert judge_poll(config(resultPath="out"), answer({"status": "done", "out": output})).kind is Kind.DONE


@pytest.mark.parametrize("fields", [{"resultPath": "out"}, {"requirePaths": ["url", "out"]}])
def test_done_without_output_says_what_was_there(fields):
    verdict = judge_poll(config(**fields), answer({"status": "done", "out": None, "message": "Filtered"}))
    assert brief(verdict) == ("failed", "result_missing")
    assert verdict.message.endswith("the fields status, out, message. The provider says: Filtered")


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        ((200,), ("done", None)),
        ((404, 408, 409, 425, 500, 504), ("trouble", "result_fetch_failed")),
        ((429,), ("throttled", "result_fetch_failed")),
        ((401, 403), ("failed", "auth_failed")),
        ((400, 410, 422, 499), ("failed", "provider_failed")),
    ],
)
def test_a_result_fetch_is_judged_by_its_code(statuses, expected):
    made = config(resultUrlTemplate="/r")
    verdicts = [judge_fetch(made, answer({"detail": "Why"}, status), False) for status in statuses]
    assert set(map(brief, verdicts)) == {expected}
    assert all("Why" in verdict.message for verdict in verdicts if verdict.code)


@pytest.mark.parametrize(
    ("fields", "given_answer", "kind"),
    [
        ({}, answer(b'{"images": [{"ur'), "trouble"),
        ({}, answer(b'{"a": 1}\n{"a": 2}\n'), "done"),
        ({}, answer(b"null"), "done"),
        ({}, answer(b"<html>", headers=HTML), "done"),
        ({}, answer(b"\x89PNG", headers={"content-type": "image/png"}), "done"),
        ({"headers": {"Accept": "application/json"}}, answer(b"<html>", headers=HTML), "trouble"),
        ({"headers": {"Accept": "text/html"}}, answer(b"<html>", headers=HTML), "done"),
        ({"resultPath": "out"}, answer(b"<html>", headers=HTML), "trouble"),
    ],
)
def test_junk_in_a_results_place_is_asked_for_again(fields, given_answer, kind):
    assert judge_fetch(config(resultUrlTemplate="/r", **fields), given_answer, False).kind == kind
    assert judge_poll(config(statusPath="@statusCode", doneValues=200, **fields), given_answer).kind == kind


def test_required_output_may_be_in_the_last_poll_or_in_the_fetched_answer():
    made = config(resultUrlTemplate="/r", requirePaths="url")
    assert judge_fetch(made, answer({}), required_seen=True).kind is Kind.DONE
    assert judge_fetch(made, answer({"url": "u"}), required_seen=False).kind is Kind.DONE
    assert judge_fetch(made, answer({}), required_seen=False).code == "result_missing"


words = st.sampled_from(
    ["status", "error", "detail", "message", "loc", "output", "data", "progress", "id", "code", "done"]
)
scalars = st.sampled_from([None, True, "failed", "completed", "{", "\x00\ud800"]) | st.floats() | st.text()
documents = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=4),
    max_leaves=8,
)
CONFIGS = [template.poll_config for template in Catalogue()]


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(
    st.dictionaries(words, documents) | st.binary(max_size=30),
    st.sampled_from([200, 200, 202, 404, 429, 502]),
)
def test_any_answer_gets_a_verdict_and_a_bad_one_has_words(body, status):
    sent = answer(body, status)
    for made in CONFIGS:
        for verdict in (submit(made, sent), judge_poll(made, sent), judge_fetch(made, sent, False)):
            assert bool(verdict.message) == (verdict.kind not in (Kind.RUNNING, Kind.DONE))
            assert verdict.code or verdict.kind is not Kind.FAILED
        assert readings.progress(made, sent) in (None, *range(101))


@pytest.mark.parametrize("depth", [200, 600, 900, 100_000])
def test_an_absurdly_nested_answer_gets_a_verdict(depth):
    nest = b'{"a":' * depth + b"1" + b"}" * depth
    made = config(failWhen={"path": "error"}, metaPaths={"m": "error"})
    sent = answer(b'{"status": %s, "error": %s}' % (nest, nest))
    assert judge_poll(made, sent).kind in (Kind.FAILED, Kind.TROUBLE)
    assert readings.meta(made, sent).keys() <= {"m"}
