"""The calls that a config makes, and where their credentials may go."""

import pytest

from app.domain.polling.answers import Answer
from app.domain.polling.calls import ProviderCalls, read_variables
from app.domain.polling.config import PollConfig
from app.domain.polling.variables import Unresolved
from app.domain.safety.credentials import may_receive_credentials
from app.domain.statuses import ErrorCode, TaskFailure

TARGET = "https://api.example.com/v1/run?key=secret"
HEADERS = {"Authorization": "Bearer k", "X-API-Key": "k2", "X-Key": "k3", "X-Async": "enable"}


def config(**fields):
    base = {"urlTemplate": "/jobs/{startResult.body.id}", "statusPath": "status", "doneValues": "done"}
    return PollConfig.read(base | fields)


def calls(submitted=b'{"id": "j1", "url": "https://eu.example.com/j1"}', **fields):
    made = config(**fields)
    return ProviderCalls(made, TARGET, HEADERS, read_variables(made, "startResult", Answer(body=submitted)))


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({}, []),
        ({"forwardAuth": True}, ["Authorization", "X-API-Key"]),
        ({"forwardHeaders": "x-key"}, ["X-Key"]),
        ({"forwardAuth": True, "headers": {"authorization": "Bearer r"}}, ["X-API-Key", "authorization"]),
    ],
)
def test_a_poll_carries_only_the_headers_that_the_config_names(fields, names):
    assert list(calls(**fields).poll().headers) == names


@pytest.mark.parametrize(
    ("url", "trusted"),
    [
        ("https://API.example.com:443/x", True),
        ("https://status.example.net/x", True),
        ("https://eu.jobs.example/x", True),
        ("https://files.example:8443/x", True),
        ("https://files.example/x", False),
        ("https://jobs.example/x", False),
        ("https://myjobs.example/x", False),
        ("https://eu.jobs.example.other.example/x", False),
        ("https://api.example.com.other.example/x", False),
        ("https://api.example.com@other.example/x", False),
        ("https://other.example\\@api.example.com/x", False),
        ("https://api.example.com:8443/x", False),
        ("http://api.example.com/x", False),
        ("http://eu.jobs.example/x", False),
    ],
)
def test_credentials_go_to_the_target_a_written_origin_or_a_listed_host(url, trusted):
    made = config(
        resultUrlTemplate="https://status.example.net/{startResult.body.id}",
        credentialHosts=["*.jobs.example", "files.example:8443"],
    )
    assert may_receive_credentials(made, TARGET, url) is trusted


def test_a_poll_elsewhere_is_refused_only_if_it_would_carry_a_secret():
    elsewhere = {"urlTemplate": "{startResult.body.url}"}
    with pytest.raises(TaskFailure) as failure:
        calls(**elsewhere, forwardAuth=True).poll()
    assert failure.value.code is ErrorCode.CREDENTIAL_HOST_REFUSED
    assert '"eu.example.com" to pollConfig.credentialHosts' in failure.value.message
    assert calls(**elsewhere, headers={"Accept": "*/*"}).poll().url == "https://eu.example.com/j1"


def test_the_first_url_that_can_be_filled_wins_and_the_last_is_blamed():
    alternatives = {"urlTemplate": ["{startResult.body.poll_url}", "{target.url}/{startResult.body.id}"]}
    assert calls(**alternatives).poll().url == "https://api.example.com/v1/run/j1"
    assert calls(b'{"id": 1, "poll_url": "/p"}', **alternatives).poll().url == "https://api.example.com/p"
    with pytest.raises(Unresolved, match=r"\{startResult.body.id\} has no value"):
        calls(b'{"id": null}', **alternatives).poll()


def test_a_body_and_its_type_go_on_the_poll_and_not_on_the_result_fetch():
    made = calls(
        method="POST",
        body={"job": "{startResult.body.id}"},
        headers={"content-type": "application/vnd.api+json", "X-Job": "{startResult.body.id}"},
        resultUrlTemplate="/results",
    )
    poll, result = made.poll(), made.result()
    assert (poll.body, poll.headers["Content-Type"]) == (b'{"job":"j1"}', "application/vnd.api+json")
    assert (result.method, result.body, result.headers) == ("GET", None, {"X-Job": "j1"})


def test_a_file_is_fetched_without_the_polls_accept_and_without_a_job_id():
    headers = {"Accept": "application/json", "X-Job": "{startResult.body.id}"}
    assert calls(headers=headers).file(TARGET).headers == {"X-Job": "j1"}
    assert calls(b"{}", headers=headers, forwardHeaders="X-Key").file(TARGET).headers == {"X-Key": "k3"}
