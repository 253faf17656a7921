import json


async def test_the_ledger_shows_each_call_as_it_was_sent(sim, client):
    headers = {"X-API-Key": "k"}
    started = await client.json("POST", "/v1/generate?a=%20b", {"tag": "t"}, headers=headers, data=b"\xff")
    await client.call("GET", "/v1/nowhere")

    submit, stray = sim.calls
    assert (submit.provider, submit.kind, submit.method) == ("generic", "submit", "POST")
    assert (submit.path, submit.body, submit.headers["x-api-key"]) == ("/v1/generate?a=%20b", b"\xff", "k")
    assert (submit.job_id, submit.tag, submit.status) == (started["job_id"], "t", 200)
    assert (stray.kind, stray.status) == ("unknown", 404)
    assert (sim.calls_of("submit", "t"), sim.calls_of("submit", "other")) == ([submit], [])


async def test_a_job_is_open_until_its_end_is_reported_or_it_is_cancelled(sim, client):
    first = await client.start(seconds=0, faults={"poll": ["cut"]})
    second = await client.start(polls=9)
    async with client.session.get(sim.url + first, headers={"Authorization": "k"}):
        assert sim.jobs[0].closed_at is None
    await client.call("GET", first)
    await client.call("GET", first)
    await client.call("POST", second + "/cancel")
    assert sim.ledger.open_jobs == 0
    await client.start()
    assert sim.most_open_jobs == 2


async def test_the_ledger_stays_within_its_caps(sim, client):
    sim.ledger.max_calls, sim.ledger.max_jobs, sim.ledger.max_body_bytes = 10, 5, 250
    for tag in range(30):
        await client.call("POST", "/v1/generate", {"tag": tag}, data=b"x" * 100)
    assert [job.tag for job in sim.jobs] == ["25", "26", "27", "28", "29"]
    assert [len(call.body) for call in sim.calls] == [0] * 8 + [100] * 2
    assert sim.ledger.dropped_calls == 20


async def test_another_process_can_script_read_and_clear_it_but_sees_no_credential(sim, client):
    await client.call("PUT", "/_simulator/script", json={"tag": "remote"})
    headers = {"Authorization": "Bearer sk-1", "X-Own-Name": "sk-2"}
    await client.call("POST", "/v1/generate?key=sk-3", headers=headers, json={"key": "sk-4"})

    ledger = await client.json("GET", "/_simulator/ledger")
    assert "sk-" not in json.dumps(ledger)
    assert ledger["calls"][0]["jobId"] == ledger["jobs"][0]["id"]
    assert (ledger["jobs"][0]["tag"], ledger["mostOpenJobs"]) == ("remote", 1)
    assert (await client.json("GET", "/_simulator/ledger?tag=other"))["calls"] == []

    await client.call("DELETE", "/_simulator/ledger")
    assert (sim.calls, sim.jobs, sim.most_open_jobs) == ([], [], 0)


async def test_the_echo_route_answers_at_once_with_what_it_was_sent(sim, client):
    assert await client.json("POST", "/v1/echo", json={"a": 1}, headers={}) == {"echo": {"a": 1}}
    assert await client.json("PUT", "/v1/echo", data="plain") == {"echo": "plain"}
    assert sim.ledger.open_jobs == 0
