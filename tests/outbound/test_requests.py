"""What reaches the server."""

import asyncio
import email
import email.policy
import gc
import re
import weakref

import httpx
import pytest

from app.outbound import Call, Failure, encode_form
from app.outbound.transport import PoolTransport
from tests.support.raw_server import refusing_port, response


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("/a%2Fb%2fc%7E%41?sig=a%2Bb+c%3D%3d&x=%7e", None),
        ("/a//b/../c/./d;v=1:@?a[]=1|2&b={x}&c=?/", None),
        ("/100%?q=%zz", None),
        ("/empty-query?", None),
        ("", "/"),
        ("?q=1", "/?q=1"),
        ("/a#fragment", "/a"),
        ("/my café%20.png?q=日 x", "/my%20caf%C3%A9%20.png?q=%E6%97%A5%20x"),
        ("/a\r\nX-Injected: 1", "/a%0D%0AX-Injected:%201"),
    ],
)
async def test_a_url_is_sent_as_written_but_for_illegal_characters(outbound, serve, written, sent):
    server = await serve()
    await outbound.send(Call("GET", server.url + written))
    assert server.requests[0].target == (sent or written)


@pytest.mark.parametrize(
    ("written", "sent"),
    [("Bücher.test", "xn--bcher-kva.test"), ("MY_host.test", "my_host.test"), ("127.1", "127.0.0.1")],
)
async def test_hosts_work_in_their_other_spellings(outbound, serve, names, written, sent):
    names[sent] = ["127.0.0.1"]
    server = await serve()
    await outbound.send(Call("GET", f" HTTP://{written}:{server.port}/ "))
    assert server.requests[0].headers["host"] == f"{sent}:{server.port}"


@pytest.mark.parametrize(
    "url",
    [
        "",
        "a.test/secret",
        "ftp://a.test/secret",
        "http:///secret",
        "http://a.test:secret/",
        "http://a.test:99999/",
        "http://a.test:0/",
        "http://[secret/",
        "http://a b.test/",
        "http://a\n.test/",
        "http://a..test/",
        "http://a.test\\b.test/",
        f"http://{'a' * 64}.test/",
        "http://a.test/\ud800",
        "http://999.1.1.1/",
    ],
    ids=ascii,
)
async def test_an_invalid_url_fails_unsent_and_is_not_quoted(failure_of, url):
    failed = await failure_of(Call("GET", url))
    assert (failed.failure, failed.sent) == (Failure.INVALID_URL, False)
    assert "secret" not in failed.message


@pytest.mark.parametrize("body", [None, b"", b"\x00\xff", b"x" * 3_000_000], ids=lambda body: len(body or ""))
async def test_a_body_goes_byte_for_byte_with_no_invented_headers(outbound, serve, body):
    server = await serve()
    await outbound.send(Call("post", server.url, body=body))
    [request] = server.requests
    assert (request.method, request.body) == ("POST", body or b"")
    assert request.headers.keys() == {"host", "user-agent", "accept", "accept-encoding", "content-length"}
    assert re.fullmatch(r"pollrelay/\S+", request.headers["user-agent"])
    assert request.headers["accept"] == "*/*"


async def test_given_headers_replace_the_defaults_but_not_the_framing(outbound, serve):
    server = await serve()
    wanted = {"user-agent": "mine", "accept": "video/mp4", "content-type": "a/b", "x-title": "Café 日本"}
    framing = {
        "Host": "other",
        "Content-Length": "1",
        "Transfer-Encoding": "chunked",
        "Accept-Encoding": "br",
    }
    await outbound.send(Call("PUT", server.url, headers=wanted | framing, body=b"four"))
    assert server.requests[0].headers == wanted | {
        "host": f"127.0.0.1:{server.port}",
        "content-length": "4",
        "accept-encoding": "gzip, deflate",
    }


@pytest.mark.parametrize("value", ["secret\r\nX-Injected: 1", "secret\0", "secret\ud800"], ids=ascii)
async def test_a_header_that_http_cannot_carry_fails_unsent(failure_of, serve, value):
    server = await serve()
    failed = await failure_of(Call("POST", server.url, headers={"X-Key": value}, body=b"{}"))
    assert (failed.failure, failed.sent, server.requests) == (Failure.INVALID_URL, False, [])
    assert "secret" not in failed.message


async def test_no_cookie_is_kept(outbound, serve):
    server = await serve(response(headers={"Set-Cookie": "session=1"}))
    for _ in range(2):
        await outbound.send(Call("GET", f"http://localhost:{server.port}/"))
    assert "cookie" not in server.requests[1].headers


async def test_proxy_and_netrc_variables_are_ignored(outbound, serve, monkeypatch, tmp_path):
    server = await serve()
    (tmp_path / "netrc").write_text("default login me password secret")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with refusing_port() as port:
        monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{port}")
        monkeypatch.setenv("no_proxy", "")
        await outbound.send(Call("GET", server.url))
    assert "authorization" not in server.requests[0].headers


@pytest.mark.slow
async def test_the_pool_has_no_limit(outbound, serve):
    async def when_all_are_here(peer):
        await server.received(120)
        await peer.send(response())

    server = await serve(when_all_are_here)
    replies = await asyncio.gather(*(outbound.send(Call("GET", server.url)) for _ in range(120)))
    assert {reply.status_code for reply in replies} == {200}


async def test_the_transport_serves_an_ordinary_httpx_client(guard, serve):
    server = await serve(response(201, b"made"))
    async with httpx.AsyncClient(transport=PoolTransport(guard)) as client:
        answer = await client.post(f"{server.url}/jobs?a=1", content=b"job")
    assert (answer.status_code, answer.text) == (201, "made")
    assert (server.requests[0].target, server.requests[0].body) == ("/jobs?a=1", b"job")


async def test_a_finished_call_is_freed_without_the_garbage_collector(outbound, serve):
    class Watched(Call):
        pass

    server = await serve(response(200, b"ok"))
    call = Watched("POST", server.url, body=b"a body of up to 25 MiB", once=True)
    watcher = weakref.ref(call)
    gc.disable()
    try:
        await outbound.send(call)
        del call
        assert watcher() is None
    finally:
        gc.enable()


def parts_of(fields):
    content_type, body = encode_form(list(fields.items()))
    form = email.message_from_bytes(
        f"Content-Type: {content_type}\r\n\r\n".encode() + body, policy=email.policy.HTTP
    )
    assert form.get_content_type() == "multipart/form-data"
    return list(form.iter_parts())


def test_a_form_keeps_its_fields_in_order():
    parts = parts_of({"image": ("cat.png", b"\x89\x00\r\n", "image/png"), "prompt": "un café"})
    assert [
        (part.get_param("name", header="content-disposition"), part.get_filename(), part["content-type"])
        for part in parts
    ] == [("image", "cat.png", "image/png"), ("prompt", None, None)]
    assert [part.get_payload(decode=True) for part in parts] == [b"\x89\x00\r\n", "un café".encode()]


def test_a_form_without_files_is_still_multipart():
    assert [part.get_payload() for part in parts_of({"a": "1", "b": ""})] == ["1", ""]


def test_line_breaks_in_a_form_add_no_header():
    [part] = parts_of({"a\r\nX-A: 1": ('b"\r\nX-B: 1', b"", "text/plain\r\nX-C: 1")})
    assert part.keys() == ["Content-Disposition", "Content-Type"]
