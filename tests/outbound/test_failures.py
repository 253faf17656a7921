"""Whether a failed request may have been acted on, and what is repeated."""

import asyncio
import socket
import time

import pytest

from app.domain.safety.addresses import AddressGuard
from app.outbound import Call, Failure, Outbound
from tests.support.raw_server import hang_up, partly, refusing_port, reset, response, stall


def submit(url, **options):
    return Call("POST", url, body=b"{}", once=True, **options)


async def test_a_refused_connection_is_unsent_and_its_message_holds_no_secret(failure_of):
    with refusing_port() as port:
        failed = await failure_of(submit(f"http://me:secret@127.0.0.1:{port}/secret?key=secret"))
    assert (failed.failure, failed.sent, failed.status_code) == (Failure.UNREACHABLE, False, None)
    assert failed.message == f"Could not connect to 127.0.0.1:{port}: connection refused."


async def test_an_unknown_name_is_unsent(failure_of):
    failed = await failure_of(submit("http://nowhere.test/"))
    assert (failed.failure, failed.sent) == (Failure.UNREACHABLE, False)
    assert failed.message == "Could not connect to nowhere.test: its name could not be resolved."


async def test_a_timeout_while_connecting_is_unsent(failure_of):
    with socket.create_server(("127.0.0.1", 0)) as never_shakes_hands:
        port = never_shakes_hands.getsockname()[1]
        failed = await failure_of(submit(f"https://127.0.0.1:{port}/", timeout=0.1))
    assert (failed.failure, failed.sent) == (Failure.TIMEOUT, False)


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "internal.test", "2130706433", "0x7f.1"])
async def test_the_guard_stops_names_and_literals_before_any_connection(failure_of, serve, names, host):
    names["internal.test"] = ["127.0.0.1"]
    server = await serve()
    async with Outbound(AddressGuard()) as strict:
        failed = await failure_of(submit(f"http://{host}:{server.port}/"), strict)
    assert (failed.failure, failed.sent, server.connections) == (Failure.FORBIDDEN, False, 0)
    assert "127.0.0.1/32 to POLLRELAY_ALLOW_NETWORKS" in failed.message


async def test_a_name_whose_permitted_address_is_down_is_unreachable_not_forbidden(failure_of, names):
    names["mixed.test"] = ["127.0.0.1", "127.0.0.2"]
    with refusing_port() as port, socket.create_server(("127.0.0.2", port)):
        failed = await failure_of(submit(f"http://mixed.test:{port}/"))
    assert (failed.failure, failed.sent) == (Failure.UNREACHABLE, False)


@pytest.mark.parametrize("method", ["POST", "GET", "PUT"])
@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (hang_up, None),
        (reset, None),
        (b"SSH-2.0-OpenSSH\r\n\r\n", None),
        (partly(b"HTTP/1.1 200 OK\r\nContent-", hang_up), None),
        (partly(response(201, b"0123456789")[:-5], hang_up), 201),
        (partly(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n", hang_up), 200),
    ],
    ids=["hang-up", "reset", "not-http", "cut-headers", "cut-body", "cut-chunks"],
)
async def test_a_broken_submit_counts_as_sent_and_is_not_repeated(failure_of, serve, method, answer, status):
    server = await serve(answer)
    failed = await failure_of(Call(method, f"{server.url}/?key=secret", once=True))
    assert (failed.failure, failed.sent, failed.status_code) == (Failure.BROKEN, True, status)
    assert len(server.requests) == 1
    assert "secret" not in failed.message


@pytest.mark.slow
async def test_silence_after_the_request_counts_as_sent(failure_of, serve):
    server = await serve(stall)
    failed = await failure_of(submit(server.url, timeout=1))
    assert (failed.failure, failed.sent, failed.status_code) == (Failure.TIMEOUT, True, None)


@pytest.mark.slow
async def test_the_timeout_covers_a_body_that_drips(failure_of, serve):
    async def drip(peer):
        await peer.send(b"HTTP/1.1 200 OK\r\n\r\n")
        while True:
            await peer.send(b".")
            await asyncio.sleep(0.01)

    server = await serve(drip)
    failed = await failure_of(submit(server.url, timeout=1))
    assert (failed.failure, failed.sent, failed.status_code) == (Failure.TIMEOUT, True, 200)


async def test_each_submit_has_a_connection_of_its_own(outbound, serve):
    server = await serve()
    for call in (Call("GET", server.url), submit(server.url), submit(server.url), Call("GET", server.url)):
        await outbound.send(call)
    assert [request.connection for request in server.requests] == [1, 2, 3, 1]


@pytest.mark.parametrize("drop", [hang_up, reset])
async def test_a_submit_that_may_use_the_pool_is_still_never_repeated(outbound, failure_of, serve, drop):
    server = await serve(response(), response(), drop, response())
    call = submit(server.url, may_reuse=True)
    await outbound.send(call)
    await outbound.send(call)
    failed = await failure_of(call)
    assert (failed.failure, failed.sent) == (Failure.BROKEN, True)
    assert [request.connection for request in server.requests] == [1, 1, 1]


@pytest.mark.parametrize("drop", [hang_up, reset])
@pytest.mark.parametrize("body", [None, b"{}", b"x" * 200_000], ids=["get", "post", "large-post"])
async def test_other_calls_survive_a_pool_full_of_stale_connections(outbound, serve, drop, body):
    async def drop_second_requests(peer):
        await (peer.send(response(200, peer.request.body)) if peer.request.ordinal == 1 else drop(peer))

    server = await serve(drop_second_requests)
    call = Call("POST" if body else "GET", server.url, body=body)
    replies = await asyncio.gather(*(outbound.send(call) for _ in range(4)))
    replies += [await outbound.send(call) for _ in range(6)]
    assert {(reply.status_code, await reply.read()) for reply in replies} == {(200, body or b"")}
    for reply in replies:
        reply.close()
    assert any(request.ordinal == 2 for request in server.requests)


async def test_a_hang_up_on_a_new_connection_is_not_repeated(failure_of, serve):
    server = await serve(hang_up)
    failed = await failure_of(Call("GET", server.url))
    assert (failed.failure, len(server.requests)) == (Failure.BROKEN, 1)


async def test_a_request_stays_sent_when_its_repeat_cannot_connect(outbound, failure_of, serve):
    async def go_down(peer):
        server.stop_listening()
        peer.hang_up()

    server = await serve(response(), go_down)
    await outbound.send(Call("GET", server.url))
    failed = await failure_of(Call("POST", server.url, body=b"{}"))
    assert (failed.failure, failed.sent) == (Failure.BROKEN, True)


async def test_an_unasked_answer_is_not_taken_for_the_next_one(outbound, serve):
    peers = []

    async def answer(peer):
        peers.append(peer)
        await peer.send(response(200, peer.request.target.encode()))

    server, other = await serve(answer), await serve()
    await outbound.send(Call("GET", f"{server.url}/first"))
    await peers[0].send(response(408))
    await outbound.send(Call("GET", other.url))  # meanwhile the 408 arrives
    assert (await outbound.send(Call("GET", f"{server.url}/second"))).body == b"/second"


@pytest.mark.parametrize("ending", [stall, hang_up])
async def test_a_refusal_is_heard_while_the_upload_is_under_way(outbound, serve, ending):
    server = await serve(partly(response(413, b"too big"), ending), read_bodies=False)
    reply = await outbound.send(Call("POST", server.url, body=b"x" * 25_000_000, once=True))
    assert (reply.status_code, reply.body) == (413, b"too big")


async def test_a_cancelled_call_closes_its_connection(outbound, serve):
    closed = asyncio.Event()

    async def wait_for_close(peer):
        await peer.reader.read()
        closed.set()

    server = await serve(wait_for_close)
    sending = asyncio.create_task(outbound.send(Call("GET", server.url)))
    await server.received(1)
    sending.cancel()
    await closed.wait()
    assert sending.cancelled()


@pytest.mark.slow
async def test_a_submit_keeps_an_answer_that_came_while_the_process_stood_still(outbound):
    async def answer_then_freeze(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(response(200, b"job 7"))
        time.sleep(1.3)  # The event loop is this test's too.
        writer.close()

    async with await asyncio.start_server(answer_then_freeze, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        assert (await outbound.send(Call("POST", url, once=True, timeout=1))).body == b"job 7"
