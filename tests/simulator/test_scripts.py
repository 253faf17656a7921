"""Scripts and faults, as a client sees them."""

import asyncio
import json

import aiohttp
import pytest

from app.simulator import Script, ScriptError


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.005)


async def test_a_job_ends_at_the_scripted_poll_with_progress_on_the_way(client):
    path = await client.start(polls=4)
    answers = [await client.json("GET", path) for _ in range(4)]
    assert [answer["progress"] for answer in answers] == [25, 50, 75, 100]
    assert [answer["status"] for answer in answers] == ["running"] * 3 + ["done"]


async def test_a_job_ends_when_its_seconds_have_passed(sim, client):
    path = await client.start(seconds=3600)
    assert (await client.json("GET", path))["status"] == "running"
    sim.jobs[0].opened_at -= 3600
    assert (await client.json("GET", path))["status"] == "done"


async def test_a_queued_job_waits_until_a_test_ends_it(sim, client):
    path = await client.start(queued=True, polls=1, tag="held")
    assert (await client.json("GET", path))["status"] == "running"
    sim.jobs_of("held")[0].finish("out of memory")
    assert (await client.json("GET", path))["error_message"] == "out of memory"


async def test_the_header_overrides_only_the_fields_it_sets(sim, client):
    sim.script(polls=50, fail="by default")
    assert (await client.json("GET", await client.start(seconds=0)))["error_message"] == "by default"


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("{polls: 1}", "Invalid JSON"),
        ("[]", "object"),
        ('{"pols": 1}', "pols is not one of tag, seconds, polls"),
        ('{"seconds": -1}', "seconds"),
        ('{"faults": {"pol": []}}', "faults.pol"),
        ('{"faults": {"poll": ["explode"]}}', "'explode' is not a status number"),
        ('{"faults": {"poll": [999]}}', "faults.poll.0.status"),
        ('{"faults": {"poll": [{"headers": {"a": "b\\nc"}}]}}', "valid header"),
    ],
)
async def test_a_bad_script_is_a_400_naming_the_cause(sim, client, script, cause):
    by_header = await client.call("POST", "/v1/generate", headers={"X-Simulator": script})
    by_route = await client.call("PUT", "/_simulator/script", data=script)
    for answer in (by_header, by_route):
        assert answer.status == 400
        assert cause in (await answer.json())["error"]
    assert sim.jobs == []


async def test_a_bad_default_script_raises(sim):
    with pytest.raises(ScriptError, match="fileBytes"):
        sim.script(fileBytes=-1)


async def test_faults_are_played_in_order_and_do_not_count_as_polls(sim, client):
    limited = {"status": 429, "headers": {"Retry-After": 7}, "body": {"why": "slow down"}, "times": 2}
    path = await client.start(polls=2, faults={"poll": [500, "ok", limited, "html", "junk"]})
    answers = [await client.call("GET", path) for _ in range(7)]

    assert [call.status for call in sim.calls_of("poll")] == [500, 200, 429, 429, "html", "junk", 200]
    assert (answers[3].headers["Retry-After"], await answers[3].json()) == ("7", {"why": "slow down"})
    assert answers[4].content_type == "text/html"
    with pytest.raises(ValueError):
        await answers[5].json()
    assert (await answers[6].json())["status"] == "done"


async def test_submit_faults_are_counted_for_each_tag(sim, client):
    sim.script(faults={"submit": [503]})
    answers = [await client.call("POST", "/v1/generate", {"tag": tag}) for tag in "abab"]
    assert [answer.status for answer in answers] == [503, 503, 200, 200]


async def test_a_new_default_script_plays_its_submit_faults_from_the_start(sim, client):
    for _ in range(2):
        sim.script(faults={"submit": [503]})
        assert [(await client.call("POST", "/v1/generate")).status for _ in range(2)] == [503, 200]


@pytest.mark.parametrize(
    ("fault", "status", "jobs"),
    [(500, 500, 0), ({"status": 500, "makesJob": True}, 500, 1), ("gateway", 504, 1), ("html", 200, 0)],
)
async def test_a_spoiled_submit_makes_a_job_only_when_its_fault_says_so(sim, client, fault, status, jobs):
    answer = await client.call("POST", "/v1/generate", {"faults": {"submit": [fault]}})
    assert (answer.status, len(sim.jobs)) == (status, jobs)


@pytest.mark.parametrize("path", ["/v1/generate", "/v1/operations"])
@pytest.mark.parametrize(
    ("fault", "error"), [("hangup", aiohttp.ServerDisconnectedError), ("cut", aiohttp.ClientPayloadError)]
)
async def test_a_broken_connection_comes_after_the_job_is_made(sim, client, path, fault, error):
    with pytest.raises(error):
        await client.call("POST", path, {"faults": {"submit": [fault]}}, data=b"x" * 500_000)
    (call,) = sim.calls
    assert (call.status, len(call.body), call.job_id) == (fault, 500_000, sim.jobs[0].id)


@pytest.mark.parametrize("fault", ["stall", {"delay": 3600}])
async def test_a_slow_submit_has_its_job_before_it_answers(sim, client, fault):
    submit = asyncio.create_task(client.start(faults={"submit": [fault]}))
    await until(lambda: sim.jobs)
    await client.start()
    assert not submit.done()
    submit.cancel()


async def test_an_endless_answer_keeps_coming_and_holds_up_no_other_call(sim, client):
    path = await client.start(polls=1, faults={"poll": ["endless"]})
    async with client.session.get(sim.url + path, headers={"Authorization": "k"}) as answer:
        await answer.content.readexactly(5_000_000)
        assert (await client.json("GET", path))["status"] == "done"


async def test_a_scripted_body_may_hold_text_that_is_not_valid_unicode(sim, client):
    sim.script(faults={"poll": [{"body": {"status": "\ud800\0", "n": 10**30}}]})
    answer = await client.call("GET", await client.start())
    assert json.loads(await answer.text()) == {"status": "\ud800\0", "n": 10**30}


def test_random_faults_keep_their_rate_and_repeat_with_their_seed():
    def run(seed):
        script = Script(fault_rate=0.2, seed=seed, random_faults={"poll": [503]})
        return [script.fault_at("poll", turn, "task").status for turn in range(1000)]

    assert run(1) == run(1) != run(2)
    assert 150 < run(1).count(503) < 250


async def test_random_faults_follow_the_listed_ones(sim, client):
    path = await client.start(faults={"poll": [500]}, faultRate=1, randomFaults={"poll": [418], "submit": []})
    assert [(await client.call("GET", path)).status for _ in range(3)] == [500, 418, 418]
