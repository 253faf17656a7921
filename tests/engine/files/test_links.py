"""The relay's signed links, over HTTP."""

import asyncio

import httpx
import pytest

from tests.engine.files.origin import MIB, PNG, fetch, noise, png
from tests.support.raw_server import response

SIZE = len(PNG)


@pytest.fixture
async def file(relay, origin):
    return (await relay.run(origin.linking(origin.serve(png()))))["files"][0]


async def test_every_form_of_range_gets_its_bytes(file):
    for header, start, stop in [
        ("bytes=0-0", 0, 1),
        ("bytes=0-", 0, SIZE),
        ("bytes=10-19", 10, 20),
        ("Bytes=4000-99999", 4000, SIZE),
        ("bytes=-8", SIZE - 8, SIZE),
        ("bytes=-99999", 0, SIZE),
    ]:
        answer = await fetch(file["url"], range=header)
        assert (answer.status_code, answer.content) == (206, PNG[start:stop]), header
        assert answer.headers["content-range"] == f"bytes {start}-{stop - 1}/{SIZE}"
    for header in ("bytes=9-1", "bytes=0-1,5-6", "items=0-1", "bytes=-", "bytes=" + "9" * 5000 + "-"):
        answer = await fetch(file["url"], range=header)
        assert (answer.status_code, answer.content) == (200, PNG), header
    for header in (f"bytes={SIZE}-", "bytes=-0"):
        answer = await fetch(file["url"], range=header)
        assert (answer.status_code, answer.headers["content-range"]) == (416, f"bytes */{SIZE}")


async def test_head_and_etag_spare_a_download(file):
    url, tag = file["url"], f'"{file["sha256"]}"'

    head, got = await fetch(url, "HEAD"), await fetch(url)

    assert dict(head.headers) | {"date": ""} == dict(got.headers) | {"date": ""}
    assert (head.content, head.headers["content-length"], head.headers["etag"]) == (b"", str(SIZE), tag)
    assert head.headers["accept-ranges"] == "bytes"
    assert head.headers["content-disposition"].endswith('.png"')
    for known, status in [(tag, 304), (f'"a", W/{tag}', 304), ("*", 304), ('"other"', 200)]:
        assert (await fetch(url, if_none_match=known)).status_code == status
    assert (await fetch(url, range="bytes=0-1", if_range=tag)).status_code == 206
    assert (await fetch(url, range="bytes=0-1", if_range='"other"')).content == PNG


async def test_a_link_changed_in_any_part_is_refused(relay, origin, file):
    other = (await relay.run(origin.linking(origin.serve(png()))))["files"][0]["url"]
    path, signature = file["url"].split("?signature=")
    flipped = signature[:-1] + ("A" if signature[-1] != "A" else "B")

    for url in [
        path,
        *(f"{path}?signature={s}" for s in ("", flipped, signature[:-1], signature + "A", "%00%ff", "é")),
        f"{other.partition('?')[0]}?signature={signature}",
        f"{path.rpartition('/')[0]}/result?signature={signature}",
        f"{relay.url}/v1/files/x/y?signature={signature}",
    ]:
        answer = await fetch(url)
        assert (answer.status_code, answer.json()["code"]) == (403, "invalid_signature"), url
        assert (await fetch(url, "HEAD")).status_code == 403
    assert (await fetch(f"{file['url']}&utm_source=mail")).content == PNG


async def test_links_start_with_the_public_url_or_else_where_the_task_was_posted(start_relay, relay, origin):
    behind_proxy = await start_relay(role="api", public_url="https://relay.example/base/")
    task = await relay.run(origin.linking(origin.serve(png())))

    own, public = task["files"][0]["url"], (await behind_proxy.get(task))["files"][0]["url"]

    assert own.startswith(f"{relay.url}/v1/files/")
    assert public == own.replace(relay.url, "https://relay.example/base")
    assert (await fetch(own.replace(relay.url, behind_proxy.url))).content == PNG


async def test_a_node_with_other_storage_says_so(start_relay, relay, file, tmp_path):
    stray = await start_relay(role="api", storage_url=(tmp_path / "other").as_uri())
    url = file["url"].replace(relay.url, stray.url)

    answer = await fetch(url)

    assert (answer.status_code, (await fetch(url, "HEAD")).status_code) == (404, 404)
    assert "POLLRELAY_STORAGE_URL" in answer.json()["error"]


async def test_a_viewer_who_leaves_stops_the_reading(relay, origin, monkeypatch):
    task = await relay.run(origin.linking(origin.serve(response(200, noise(MIB)))))
    stopped = asyncio.Event()

    async def read_without_end(blob, start, stop):
        try:
            while True:
                yield b"x"
                await asyncio.sleep(0.01)
        finally:
            stopped.set()

    monkeypatch.setattr(relay.node.store.blobs, "read", read_without_end)

    async with httpx.AsyncClient(trust_env=False) as client, client.stream("GET", task["files"][0]["url"]):
        assert not stopped.is_set()

    await asyncio.wait_for(stopped.wait(), 30)
