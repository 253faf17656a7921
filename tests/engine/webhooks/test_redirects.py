"""Which redirects a webhook follows."""

import pytest

from app.domain.results.webhooks import follows_redirect, is_delivered
from tests.support.raw_server import RawServer, redirect, response


@pytest.mark.parametrize(
    ("here", "there", "is_followed"),
    [
        ("https://a.example/hook", "https://a.example/hook/", True),
        ("https://a.example/hook/?x=1", "https://A.example:443/hook?x=1", True),
        ("https://a.example/hook", "https://www.a.example/hook", True),
        ("https://www.a.example", "https://a.example/", True),
        ("http://a.example/hook", "https://www.a.example/hook/", True),
        ("http://a.example:8080/hook", "https://a.example:8080/hook", True),
        ("https://a.example/h%7e?to=a%20b@c", "https://a.example/h~/?to=a+b%40c", True),
        ("https://me:pa[ssword99@a.example/hook", "https://a.example/hook/", True),
        ("https://a.example/hook", "http://a.example/hook", False),
        ("https://a.example/hook", "https://a.example:8443/hook", False),
        ("http://a.example/hook", "https://a.example:8443/hook", False),
        ("https://a.example/hook", "https://api.a.example/hook", False),
        ("https://a.example/hook", "https://wwwa.example/hook", False),
        ("https://a.example/hook", "https://a.example.b.example/hook", False),
        ("https://a.example/hook", "https://a.example/Hook", False),
        ("https://a.example/hook/", "https://a.example/hook//", False),
        ("https://a.example/a%2Fb", "https://a.example/a/b", False),
        ("https://a.example/hook?x=1", "https://a.example/hook/", False),
        ("https://a.example/hook", "ftp://a.example/hook", False),
    ],
)
def test_only_a_slash_www_or_https_may_change(here, there, is_followed):
    assert [follows_redirect(status, here, there) for status in (307, 308)] == [is_followed] * 2
    assert not any(follows_redirect(status, here, there) for status in (301, 302, 303))


def test_only_a_302_to_apps_scripts_content_host_counts_as_delivered():
    echo = "https://script.googleusercontent.com/macros/echo?user_content_key=abc"
    others = [
        "https://accounts.google.com/ServiceLogin?continue=" + echo,
        "https://script.googleusercontent.com.a.example/",
        "https://script.googleusercontent.com@a.example/",
        "/macros/echo",
        "",
    ]

    assert [status for status in (301, 302, 303, 307, 308, 500) if is_delivered(status, echo)] == [302]
    assert [location for location in others if is_delivered(302, location)] == []
    assert not follows_redirect(302, "https://script.google.com/macros/s/a/exec", echo)


async def test_a_trailing_slash_is_followed_with_the_same_bytes_and_headers(deliver):
    for status in (307, 308):
        async with RawServer(redirect(status, "/hook/?a=1"), response()) as server:
            task = await deliver(onCompleteUrl=f"{server.url}/hook?a=1", webhookHeaders={"X-Key": "k"})

        first, second = server.requests
        assert (task["webhook"]["status"], task["webhook"]["attempts"]) == ("delivered", 1)
        assert (second.method, second.target, second.headers["x-key"]) == ("POST", "/hook/?a=1", "k")
        assert (second.body, second.headers) == (first.body, first.headers)


async def test_any_other_redirect_is_a_failure_that_shows_its_location(relay, deliver, receiver):
    refused = [
        (301, "/hook/"),
        (302, "/hook/"),
        (303, "/hook/"),
        (307, "/login"),
        (308, f"{receiver.url}/hook"),
    ]
    answers = [redirect(*pair) for pair in [*refused, (307, "/sso?token=abcdef123456")]]
    async with RawServer(*answers, response(410)) as server:
        task = await deliver(onCompleteUrl=f"{server.url}/hook")

    *messages, masked = [e["message"] for e in await relay.events(task) if e["type"] == "webhook.error"]
    for message, (status, location) in zip(messages, refused, strict=True):
        assert f"HTTP {status}, a redirect to {location}." in message
    assert "/sso?token=***" in masked
    assert ({request.target for request in server.requests}, receiver.deliveries) == ({"/hook"}, [])


async def test_a_redirect_loop_ends(relay, deliver):
    loop = [redirect(308, "/hook/"), redirect(308, "/hook")] * 6
    async with RawServer(*loop, response()) as server:
        task = await deliver(onCompleteUrl=f"{server.url}/hook")

    assert (task["webhook"]["status"], task["webhook"]["attempts"]) == ("delivered", 2)
    assert "redirected more than" in task["webhook"]["lastError"]
