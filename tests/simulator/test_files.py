import hashlib
import io
import tracemalloc
import wave
import zlib

import pytest

from app.simulator.media import IMAGE_HEIGHT, IMAGE_WIDTH, make_media


async def finished_link(client, **script):
    return (await client.json("GET", await client.start(polls=1, **script)))["output"]["url"]


def test_each_job_has_its_own_well_formed_image():
    first, second = (make_media("png", seed).read() for seed in "ab")
    assert first != second
    assert first.startswith(b"\x89PNG")
    pixels = zlib.decompress(first[first.index(b"IDAT") + 4 : -16])
    assert len(pixels) == (IMAGE_WIDTH + 1) * IMAGE_HEIGHT
    assert not any(pixels[:: IMAGE_WIDTH + 1])


def test_the_tone_and_the_clip_are_small_real_media():
    with wave.open(io.BytesIO(make_media("wav", "a").read())) as sound:
        assert sound.getnframes() == sound.getframerate()
    clip = make_media("mp4", "a").read()
    assert clip[4:8] == b"ftyp"
    assert len(clip) < 40_000


@pytest.mark.parametrize("size", [0, 1, 256 * 1024 + 1, 200_000_000])
async def test_a_file_of_any_size_streams_the_promised_bytes_in_little_memory(sim, client, size):
    link, digest, received = await finished_link(client, fileBytes=size), hashlib.sha256(), 0
    tracemalloc.start()
    try:
        async with client.session.get(link) as answer:
            async for chunk in answer.content.iter_any():
                digest.update(chunk)
                received += len(chunk)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert received == answer.content_length == size
    assert digest.hexdigest() == sim.jobs[0].file("png").sha256()
    assert peak < 20_000_000


async def test_links_and_result_fetches_expire(sim, client):
    link = await finished_link(client, linkSeconds=3600)
    urls = (link, f"/v1/jobs/{sim.jobs[0].id}/result")
    assert [(await client.call("GET", url)).status for url in urls] == [200, 200]
    sim.jobs[0].closed_at -= 3600
    assert [(await client.call("GET", url)).status for url in urls] == [403, 404]


async def test_downloads_meet_their_own_faults(sim, client):
    link = await finished_link(client, faults={"file": [503]})
    for _ in range(2):
        await client.call("GET", link)
    assert [call.status for call in sim.calls_of("file")] == [503, 200]
