"""What CDNs do to a download, and what becomes of the file."""

import errno
import gzip
import os

import pytest

from app.domain.results.downloads import TRIES
from app.engine import attempt
from app.engine.steps import save_files
from app.store.files.storage.disk import _Draft
from tests.engine.files.origin import PNG, assert_lost, assert_saved, fetch, noise, png
from tests.support.raw_server import hang_up, partly, redirect, refusing_port, reset, response, stall

CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


def chunk(data):
    return b"%x\r\n%b\r\n" % (len(data), data)


async def endless(peer):
    await peer.send(CHUNKED)
    while True:
        await peer.send(chunk(bytes(65536)))


async def test_every_way_of_sending_a_whole_file_gives_the_same_bytes(relay, origin, cdn):
    whole = {"Content-Range": f"bytes 0-{len(PNG) - 1}/{len(PNG)}"}
    answers = [
        CHUNKED + chunk(PNG[:3]) + chunk(PNG[3:]) + chunk(b""),
        partly(b"HTTP/1.0 200 OK\r\n\r\n" + PNG, hang_up),
        response(200, gzip.compress(PNG), {"Content-Encoding": "gzip"}),
        response(200, PNG, {"Content-Encoding": "aws-chunked"}),
        response(200, PNG, {"Content-Encoding": "gzip"}),
        response(206, PNG, whole),
        response(203, PNG),
        b"HTTP/1.1 103 Early Hints\r\n\r\n" + png(),
        redirect(301, cdn.serve(redirect(303, cdn.serve(png()).removeprefix(cdn.url)))),
    ]

    task = await relay.run(origin.linking(*map(cdn.serve, answers)))

    assert [file["contentType"] for file in task["files"]] == ["image/png"] * len(answers)
    for file in task["files"]:
        await assert_saved(file, PNG)


async def test_a_type_that_says_nothing_is_found_from_the_bytes_or_the_name(relay, origin, cdn):
    cases = [
        ("binary/octet-stream", PNG, "a", "image/png"),
        ("application/x-www-form-urlencoded", PNG, "a.jpg", "image/png"),
        ("text/plain; charset=utf-8", PNG, "a", "image/png"),
        ("png", PNG, "a", "image/png"),
        ("IMAGE/PNG; name=a", PNG, "a", "image/png"),
        ("image/png, image/png", PNG, "a", "image/png"),
        ("application/octet-stream", b"\xff\xfb\x90", "a.MP3?v=1.txt", "audio/mpeg"),
        ('text/vtt; Charset="UTF-8"', b"WEBVTT", "a", "text/vtt; charset=utf-8"),
        ("vidéo/" + "x" * 5000, b"?", "a", "application/octet-stream"),
        ("application/gzip", gzip.compress(PNG), "a.tar.gz", "application/gzip"),
        ("text/plain", b"", "empty.txt", "text/plain"),
    ]
    urls = [
        cdn.serve(response(200, body, {"Content-Type": said}), name=name) for said, body, name, _ in cases
    ]

    task = await relay.run(origin.linking(*urls))

    for file, (_, body, _, wanted) in zip(task["files"], cases, strict=True):
        assert file["contentType"] == (await fetch(file["url"])).headers["content-type"] == wanted
        await assert_saved(file, body)


async def test_a_compression_that_is_not_undone_shows_in_the_type(relay, origin, cdn):
    answer = response(200, b"\x0b\x01\x80abc\x03", {"Content-Type": "text/plain", "Content-Encoding": "br"})

    [file] = (await relay.run(origin.linking(cdn.serve(answer))))["files"]

    assert file["contentType"] == "application/x-brotli"
    await assert_saved(file, b"\x0b\x01\x80abc\x03")


async def test_a_download_is_retried_alone_until_it_works(relay, origin, cdn, disk):
    page = response(200, b"<html>Wait</html>", {"Content-Type": "text/html"})
    faults = [response(n) for n in (202, 404, 408, 429, 500, 503)]
    faults += [reset, page, response(200), partly(png()[:2000], hang_up)]
    flaky = [cdn.serve(fault, fault, png(), name="a.png") for fault in faults]
    sound, dead = cdn.serve(png()), cdn.serve(response(410))
    request = origin.linking(sound, dead, *flaky)

    task = await relay.run(request)

    assert_lost(task["files"].pop(1), "HTTP 410. It may have expired")
    for file in task["files"]:
        await assert_saved(file, PNG)
    assert [len(cdn.asked(sound)), len(cdn.asked(dead)), len(origin.requests)] == [1, 1, 1]
    assert len(disk.files()) == len(flaky) + 1
    assert "file.error" in [event["type"] for event in await relay.events(task)]


def cut_at(stop, start=0, content=PNG, tag='"v1"'):
    """Promises the file from `start` on, and hangs up at `stop`."""
    headers = {"ETag": tag, "Content-Length": len(content) - start}
    if start:
        headers["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
    return partly(response(206 if start else 200, content[start:stop], headers), hang_up)


async def test_a_cut_download_goes_on_from_where_it_broke(relay, origin, cdn):
    async def at_most_1500_bytes(peer):
        start = int(peer.request.headers.get("range", "bytes=0-")[6:-1])
        await cut_at(start + 1500, start)(peer)

    task = await relay.run(origin.linking(cdn.serve(at_most_1500_bytes)))

    await assert_saved(task["files"][0], PNG)
    assert [cdn.requests[-1].headers[name] for name in ("range", "if-range")] == ["bytes=3000-", '"v1"']


async def test_parts_are_joined_only_if_they_are_of_the_same_file(relay, origin, cdn):
    other = noise(len(PNG))
    scripts = [
        (cut_at(1500, content=other), cut_at(None, 1500, tag='"v2"')),
        (cut_at(1500, content=other), cut_at(None)),
        (cut_at(1500, content=other), cut_at(None, 1400)),
        (cut_at(1500, content=other), cut_at(None, 1500, PNG + b"longer")),
        (cut_at(1500, content=other, tag='W/"v1"'), cut_at(None, 1500, tag='W/"v1"')),
    ]

    task = await relay.run(origin.linking(*(cdn.serve(*script, png()) for script in scripts)))

    for file in task["files"]:
        await assert_saved(file, PNG)


async def test_retries_span_two_minutes_and_honour_retry_after(relay, origin, cdn):
    url = cdn.serve(response(429, headers={"Retry-After": 30}), response(503))

    task = await relay.run(origin.linking(url))

    waits = [e["data"]["retryInSeconds"] for e in await relay.events(task) if e["type"] == "file.error"]
    assert waits[0] == 30
    assert sum(waits[1:]) >= 120
    assert len(cdn.requests) == TRIES


async def test_a_file_that_cannot_be_had_has_its_error_and_the_rest_is_kept(
    start_relay, storage, origin, cdn
):
    relay = await start_relay(storage_url=storage.url)
    cases = [
        (response(404), "HTTP 404"),
        (response(410), "HTTP 410"),
        (response(204), "HTTP 204"),
        (response(304), "HTTP 304"),
        (response(302), "HTTP 302"),
        (response(206, PNG[:100], {"Content-Range": f"bytes 0-99/{len(PNG)}"}), "only a part"),
        (partly(png()[:2000], hang_up), "short"),
        (partly(CHUNKED + chunk(PNG), hang_up), "short"),
        (response(200, gzip.compress(PNG)[:2000], {"Content-Encoding": "gzip"}), "short"),
        (response(200, b"<html>Expired</html>", {"Content-Type": "text/html"}), "a web page"),
        (response(200), "an empty answer"),
        (redirect(302, "a.png"), "redirected more than"),
        (redirect(302, "ftp://127.0.0.1/a.png"), "cannot be called"),
    ]
    urls = [cdn.serve(answer, name="a.png") for answer, _ in cases]

    with refusing_port() as port:
        task = await relay.run(origin.linking(*urls, f"http://127.0.0.1:{port}/", cdn.serve(png())))

    *lost, unreachable, kept = task["files"]
    assert (task["status"], task["error"]) == ("completed", None)
    for file, (_, words) in zip(lost, cases, strict=True):
        assert_lost(file, words)
    assert_lost(unreachable, "Could not connect")
    await assert_saved(kept, PNG)
    assert len(storage.files()) == 1


async def test_a_file_over_the_limit_is_dropped_once_however_it_comes(start_relay, origin, cdn, disk):
    relay = await start_relay(max_file_bytes=100_000)
    declared = partly(response(200, headers={"Content-Length": 10**12}), stall)
    packed = response(200, gzip.compress(bytes(10_000_000)), {"Content-Encoding": "gzip"})
    urls = [cdn.serve(answer) for answer in (declared, endless, packed, response(200, noise(100_001)))]

    task = await relay.run(origin.linking(*urls, cdn.serve(response(503), response(200, noise(100_000)))))

    for url, file in zip(urls, task["files"], strict=False):
        assert_lost(file, "limit of 100,000 bytes. POLLRELAY_MAX_FILE_BYTES")
        assert len(cdn.asked(url)) == 1
    await assert_saved(task["files"][-1], noise(100_000))
    assert len(disk.files()) == 1


async def test_files_past_the_count_are_listed_but_not_without_end(start_relay, origin, cdn):
    relay = await start_relay(max_files=2)

    task = await relay.run(origin.linking(*(cdn.serve(png()) for _ in range(500))))

    assert (task["status"], len(task["files"]), len(cdn.requests)) == ("completed", 102, 2)
    await assert_saved(task["files"][1], PNG)
    assert_lost(task["files"][2], "limit of 2 files")


async def test_a_full_disk_costs_only_the_file_that_does_not_fit(relay, origin, cdn, disk, monkeypatch):
    write = _Draft.write

    def write_until_full(draft, data):
        write(draft, data)
        if draft._file.tell() > 10_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(_Draft, "write", write_until_full)

    task = await relay.run(origin.linking(cdn.serve(response(200, noise(50_000))), cdn.serve(png())))

    assert task["status"] == "completed"
    assert_lost(task["files"][0], "no space left on device")
    await assert_saved(task["files"][1], PNG)
    assert len(disk.files()) == 1


@pytest.mark.parametrize("silence", [stall, partly(png()[:2000], stall)], ids=["before", "within"])
async def test_a_stalled_download_is_dropped_and_tried_again(relay, origin, cdn, monkeypatch, silence):
    monkeypatch.setattr(attempt, "CALL_TIMEOUT", 0.5)

    task = await relay.run(origin.linking(cdn.serve(silence, png())))

    await assert_saved(task["files"][0], PNG)


async def test_a_download_cannot_last_for_ever(relay, origin, cdn, disk, monkeypatch):
    monkeypatch.setattr(save_files, "LONGEST_DOWNLOAD", 0.2)

    task = await relay.run(origin.linking(cdn.serve(partly(png()[:2000], stall))))

    assert_lost(task["files"][0], "took longer than")
    assert disk.files() == []
