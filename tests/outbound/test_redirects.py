import socket

import pytest

from app.outbound import Call, Failure
from tests.support.raw_server import redirect, refusing_port, response


@pytest.mark.parametrize(
    ("status", "method", "then"),
    [
        (301, "POST", "GET"),
        (302, "POST", "GET"),
        (303, "PUT", "GET"),
        (302, "PUT", "PUT"),
        (307, "POST", "POST"),
        (308, "POST", "POST"),
    ],
)
async def test_a_redirect_keeps_or_drops_the_body_as_browsers_do(outbound, serve, status, method, then):
    server = await serve(redirect(status, "/next"), response())
    reply = await outbound.send(Call(method, server.url, headers={"Content-Type": "a/b"}, body=b"job"))
    followed = server.requests[1]
    assert (reply.status_code, reply.url, followed.method) == (200, f"{server.url}/next", then)
    body = (b"", None) if then == "GET" else (b"job", "a/b")
    assert (followed.body, followed.headers.get("content-type")) == body


@pytest.mark.parametrize(
    ("location", "target"),
    [
        (b"next", "/a/b/next"),
        (b"../up?sig=%2f%2B", "/a/up?sig=%2f%2B"),
        (b"?page=2", "/a/b/c?page=2"),
        (b"//HOST/x//y", "/x//y"),
        (b"http://HOST/x/../y%7e?#part", "/x/../y%7e?"),
        ("/my café".encode(), "/my%20caf%C3%A9"),
        (b"/caf\xe9", "/caf%E9"),
    ],
)
async def test_locations_are_read_as_servers_write_them(outbound, serve, location, target):
    server = await serve()
    location = location.replace(b"HOST", f"127.0.0.1:{server.port}".encode())
    server.answers.insert(0, b"HTTP/1.1 302 Found\r\nContent-Length: 0\r\nLocation: %b\r\n\r\n" % location)
    await outbound.send(Call("GET", f"{server.url}/a/b/c?page=1"))
    assert server.requests[1].target == target


async def test_credentials_go_only_to_trusted_hops(outbound, serve):
    provider = await serve()
    storage = await serve(redirect(302, f"{provider.url}/back"))
    provider.answers.insert(0, redirect(302, f"{storage.url}/file"))
    await outbound.send(
        Call(
            "GET",
            f"{provider.url}/result",
            headers={"X-Trace": "1"},
            credentials={"X-Key": "secret"},
            trusts=lambda url: url.startswith(f"{provider.url}/"),
        )
    )
    assert [request.headers["x-key"] for request in provider.requests] == ["secret", "secret"]
    assert "x-key" not in storage.requests[0].headers
    assert storage.requests[0].headers["x-trace"] == "1"


async def test_even_the_first_hop_must_be_trusted(outbound, serve):
    server = await serve()
    await outbound.send(Call("GET", server.url, credentials={"X-Key": "secret"}))
    assert "x-key" not in server.requests[0].headers


async def test_trust_is_asked_about_the_host_that_is_dialled(outbound, serve):
    server, asked = await serve(), []
    url = f"http://good.test\\@127.0.0.1:{server.port}/a#@good.test"
    await outbound.send(Call("GET", url, credentials={"X-Key": "secret"}, trusts=asked.append))
    assert asked == [f"{server.url}/a"]


async def test_userinfo_is_basic_auth_for_its_origin_only(outbound, serve):
    home, away = await serve(), await serve()
    home.answers = [redirect(302, f"{home.url}/moved"), redirect(302, away.url)]
    await outbound.send(Call("GET", f"http://me:p%40ss@127.0.0.1:{home.port}/"))
    assert [request.headers["authorization"] for request in home.requests] == ["Basic bWU6cEBzcw=="] * 2
    assert "authorization" not in away.requests[0].headers


@pytest.mark.parametrize("location", ["/login", "app://open"])
async def test_a_redirect_that_is_not_followed_is_the_reply(outbound, serve, location):
    server, asked = await serve(response(302, b"moved", {"Location": location})), []
    reply = await outbound.send(Call("POST", f"{server.url}/hook", follows=lambda *hop: asked.append(hop)))
    assert (reply.status_code, reply.headers["location"], reply.body) == (302, location, b"moved")
    assert asked == [(302, f"{server.url}/hook", location.replace("/login", f"{server.url}/login"))]


async def test_a_redirect_to_nowhere_is_the_reply(outbound, serve):
    server = await serve(response(302))
    assert (await outbound.send(Call("GET", server.url))).status_code == 302


async def test_a_loop_ends_after_ten_redirects(failure_of, serve):
    server = await serve(redirect(302, "/again"))
    failed = await failure_of(Call("GET", server.url))
    assert (failed.failure, len(server.requests)) == (Failure.BROKEN, 11)


@pytest.mark.parametrize("location", ["ftp://a.test/secret", "app:secret", "http://[secret", "//[secret"])
async def test_only_http_locations_are_followed(failure_of, serve, location):
    server = await serve(redirect(302, location))
    failed = await failure_of(Call("GET", server.url))
    assert (failed.failure, failed.status_code) == (Failure.INVALID_URL, 302)
    assert "secret" not in failed.message


@pytest.mark.parametrize(
    ("statuses", "sent"), [([307], False), ([308, 307], False), ([301], True), ([303, 307], True)]
)
async def test_only_307_and_308_leave_a_submit_unsent(failure_of, serve, statuses, sent):
    with refusing_port() as port:
        hops = [redirect(status, "/next") for status in statuses[:-1]]
        server = await serve(*hops, redirect(statuses[-1], f"http://127.0.0.1:{port}/"))
        failed = await failure_of(Call("POST", server.url, body=b"{}", once=True))
    assert (failed.failure, failed.sent) == (Failure.UNREACHABLE, sent)


@pytest.mark.parametrize("status", [301, 302, 303])
@pytest.mark.parametrize("may_reuse", [False, True])
async def test_a_redirected_submit_loses_its_body_whatever_its_connection(outbound, serve, status, may_reuse):
    server = await serve(redirect(status, "/next"), response())
    await outbound.send(Call("PUT", server.url, body=b"{}", once=True, may_reuse=may_reuse))
    assert [(request.method, request.body) for request in server.requests] == [("PUT", b"{}"), ("GET", b"")]


async def test_the_guard_holds_on_every_hop(failure_of, serve):
    with socket.create_server(("127.0.0.2", 0)) as forbidden:
        server = await serve(redirect(302, f"http://127.0.0.2:{forbidden.getsockname()[1]}/"))
        failed = await failure_of(Call("GET", server.url))
    assert failed.failure == Failure.FORBIDDEN
