"""`pollrelay tasks` and `pollrelay providers` against a real relay."""

import asyncio
import json
import re
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from app.cli.remote.relay import Relay
from tests.support.raw_server import RawServer, hang_up, partly, response
from tests.support.requests import PROVIDER_KEY, generic_task
from tests.support.waiting import eventually

HOSTILE = "[bold red]x[/] [/nope] :smile: \x1b]0;title\x07\x1b[2J\x9b31m\u202e\u2028\r\nend {0}"
AS_SHOWN = r"[bold red]x[/] [/nope] :smile: \x1b]0;title\x07\x1b[2J\x9b31m\u202e\u2028\r\nend {0}"


def as_file(request):
    return json.dumps(request).encode()


async def test_creates_a_task_from_flags(tasks, relay, sim, receiver, folder):
    (folder / "body.json").write_text('{"prompt": "Crème brûlée"}', encoding="utf-16")
    command = await tasks(
        *("create", "--target-url", f"{sim.url}/fal-ai/flux/dev", "--provider", "fal", "-d", "@body.json"),
        *("-H", f"Authorization: Key {PROVIDER_KEY}", "-H", 'X-Simulator: {"polls": 1}'),
        *("--metadata", "user=a=b", "--on-complete-url", receiver.url, "--save-files", "--json"),
    )

    assert command.code == 0 and command.json["readToken"]
    task = await relay.delivered(command.json["task"])
    assert (task["status"], task["metadata"], len(task["files"])) == ("completed", {"user": "a=b"}, 1)
    assert sim.calls_of("submit")[0].body.decode() == '{"prompt": "Crème brûlée"}'
    shown = (await tasks("get", task["id"].upper())).out
    assert task["files"][0]["url"] in shown and "delivered" in shown and PROVIDER_KEY not in shown


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
async def test_reads_a_file_or_standard_input_as_editors_save_it(tasks, sim, folder, encoding):
    body = '{"prompt":"café 灯台","seed":12345678901234567890123,"scale":1.10}'
    saved = f'{{\r\n "target_url": "{sim.url}/v1/echo",\r\n "body": {body}\r\n}}\r\n'.encode(encoding)
    (folder / "my task.json").write_bytes(saved)

    for command in (tasks("create", "my task.json", "--wait"), tasks("create", "--wait", stdin=saved)):
        assert (await command).code == 0, command.err
    assert [call.body.decode() for call in sim.calls] == [body, body]


async def test_flags_override_the_file_however_it_spells_them(tasks, sim):
    request = {"target_url": f"{sim.url}/old", "Metadata": {"a": 1, "b": 2}, "idempotency_key": "mine"}
    flags = ("-", "--target-url", f"{sim.url}/v1/echo", "--metadata", "b=3", "--json")
    first, again = [(await tasks("create", *flags, stdin=as_file(request))).json["task"] for _ in "12"]

    assert (first["targetUrl"], first["metadata"]) == (f"{sim.url}/v1/echo", {"a": 1, "b": "3"})
    assert (again["id"], again["idempotencyKey"]) == (first["id"], "mine")


async def test_a_bad_request_gets_one_line_and_makes_no_task(tasks, relay, sim):
    expected = [
        (["missing.json"], b"", "missing.json cannot be read"),
        (['{"headers": {"Authorization": "sk-secret"}}'], b"", "Give the name of a JSON file"),
        ([], b" \n", "Standard input is empty"),
        ([], b'{\n"a": 1,\n}', "is not JSON"),
        ([], b"[]", "one JSON object"),
        ([], b"[" * 100_000, "is not usable JSON"),
        ([], '{"body": "café"}'.encode("cp1252"), "Save it as UTF-8"),
        (["--target-url", sim.url, "-H", "Bearer sk-secret"], b"", "Write --header as NAME:VALUE"),
        (["--target-url", sim.url, "-d", "caf\udce9"], b"", "not text in UTF-8"),
        (["--target-url", sim.url, "--provider", "fall"], b"", 'Did you mean "fal"?'),
    ]
    for arguments, stdin, words in expected:
        line = (await tasks("create", *arguments, stdin=stdin)).refusal
        assert words in line and "sk-secret" not in line
    assert (await relay.client.get("/v1/tasks")).json()["tasks"] == []


async def test_exit_codes_follow_the_outcome(tasks, relay, sim):
    completed = await relay.run(generic_task(sim))
    failed = await relay.run(generic_task(sim, {"fail": "No GPU."}))
    late = await relay.run(generic_task(sim, {"queued": True}, {"maxDuration": 10}))
    cancelled = await relay.create(generic_task(sim, {"queued": True}))
    assert (await tasks("cancel", cancelled["id"])).code == 0

    watched = [await tasks("watch", task["id"], "--json") for task in (completed, failed, late, cancelled)]
    assert [(each.json["task"]["status"], each.code, each.err) for each in watched] == [
        ("completed", 0, ""),
        ("failed", 3, ""),
        ("timeout", 4, ""),
        ("cancelled", 5, ""),
    ]
    got = await tasks("get", failed["id"])
    assert got.code == 0 and "provider_failed: No GPU." in got.out


async def test_watch_prints_a_line_for_each_change_outside_a_terminal(tasks, relay, sim):
    task = await relay.create(generic_task(sim, {"polls": 2}, {"interval": 60}, metadata={"a": "b\u2028c"}))
    watching = tasks("watch", task["id"])
    await watching.says(task["id"])
    await relay.until(task, lambda task: task["progress"] == 50)
    await watching.says(f"{task['id']}  polling 50%\n")
    await relay.ended(task)

    assert (await watching).code == 0
    assert watching.err.endswith("completed\n") and "\x1b" not in watching.err + watching.out
    assert re.search(r"Status +completed", watching.out)


async def test_watch_draws_a_bar_on_a_terminal_and_leaves_the_task_at_ctrl_c(tasks, relay, sim, terminal):
    task = await relay.create(generic_task(sim, {"polls": 2}, {"interval": 60}))
    await relay.until(task, lambda task: task["progress"] == 50)
    watching = tasks("watch", task["id"], terminal=terminal.path, env={"TERM": "xterm", "COLUMNS": "120"})
    await eventually(lambda: b"polling 50%" in terminal.shown)

    assert (await watching.stop(signal.SIGINT)).code == 130
    shown = terminal.close()
    assert "━" in shown and "\x1b[?25h" in shown and "Traceback" not in shown
    assert (await relay.get(task))["status"] == "polling"


async def test_resumes_retries_redelivers_and_deletes(tasks, relay, sim, receiver):
    task = await relay.delivered(
        await relay.create(
            generic_task(sim, {"queued": True}, {"maxDuration": 10}, onCompleteUrl=receiver.url)
        )
    )
    assert (await tasks("redeliver", task["id"])).code == 0
    await eventually(lambda: len(receiver.deliveries) == 2)
    assert "force" in (await tasks("retry", task["id"])).refusal

    sim.jobs[0].finish()
    resuming = tasks("resume", task["id"], "-", "--wait", stdin=b'{"pollConfig": {"interval": 1}}')
    assert (await resuming).code == 0 and len(sim.jobs) == 1
    assert "task.completed" in (await tasks("events", task["id"])).out
    assert (await tasks("retry", task["id"], "--force", "--json")).json["task"]["retryOf"] == task["id"]

    assert (await tasks("delete", task["id"], "--json")).json == {"deleted": task["id"]}
    assert "task" in (await tasks("get", task["id"])).refusal
    assert "not a task's id" in (await tasks("delete", "../tokens")).refusal


async def test_lists_filters_and_pages(tasks, relay, sim):
    assert (await tasks("list")).err == "No tasks.\n"
    made = [await relay.run(generic_task(sim, metadata={"user": user})) for user in ("a&b", "c", "a&b")]

    first = await tasks("list", "--metadata", "user=a&b", "--status", "completed,failed", "--limit", "1")
    heading, row = first.out.splitlines()
    assert heading.split() == ["ID", "AGE", "STATUS", "PROVIDER", "MODEL"]
    assert re.fullmatch(rf"{made[2]['id']} +\d+s +completed +- +-", row)
    rest = await tasks("list", "--metadata", "user=a&b", "--cursor", first.err.split()[-1], "--json")
    assert [task["id"] for task in rest.json["tasks"]] == [made[0]["id"]]


async def test_markup_and_escapes_show_as_text(tasks, relay, sim, terminal):
    request = generic_task(sim, {"fail": HOSTILE}, body={"model": HOSTILE}, metadata={HOSTILE: HOSTILE})
    task = await relay.run(request)
    commands = [("get", task["id"]), ("watch", task["id"]), ("events", task["id"]), ("list",)]

    for arguments in commands:
        plain, as_json = await tasks(*arguments), await tasks(*arguments, "--json")
        assert AS_SHOWN[:49] in plain.out
        assert (plain.out + plain.err + as_json.out).replace("\n", "").isprintable()
        await tasks(*arguments, terminal=terminal.path, env={"TERM": "xterm", "COLUMNS": "400"})
    assert as_json.json["tasks"][0]["metadata"] == {HOSTILE: HOSTILE}
    shown = terminal.close()
    assert shown.count(AS_SHOWN[:49]) >= len(commands)
    assert not re.search("\x1b]0|\x1b\\[2J|[\x07\x9b\u202e]", shown)


async def test_shows_providers_without_a_key(pollrelay, relay):
    listing = await pollrelay("providers", "--url", f"{relay.url.removeprefix('http://')}/dashboard/")
    assert re.search(r"^aisa .* 3 jobs +AIsa$", listing.out, re.MULTILINE)
    assert "queue.fal.run" in (await pollrelay("providers", "FAL", url=relay.url)).out
    assert (await pollrelay("providers", "fal", "--json", url=relay.url)).json["provider"]["id"] == "fal"
    assert 'Did you mean "fal"?' in (await pollrelay("providers", "fall", url=relay.url)).refusal


def test_commands_over_http_import_no_server():
    code = "import sys, app.cli.main; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split())
    assert "app.cli.task_commands" in loaded
    assert not loaded & {"pydantic", "sqlalchemy", "psycopg", "fastapi", "aiohttp", "uvicorn", "structlog"}


async def task_with_result(relay, content, content_type):
    async with RawServer(response(200, content, {"Content-Type": content_type})) as provider:
        return (await relay.run({"targetUrl": provider.url}))["id"]


async def test_result_writes_exact_bytes_but_only_printable_text_to_a_terminal(
    tasks, relay, folder, terminal
):
    text = await task_with_result(relay, HOSTILE.encode(), "text/plain")
    binary = await task_with_result(relay, b"\x00\xff\x1b[2J", "audio/pcm")

    assert (await tasks("result", binary, "--output", "a.pcm")).code == 0
    assert [(file.name, file.read_bytes()) for file in folder.iterdir()] == [("a.pcm", b"\x00\xff\x1b[2J")]
    assert (await tasks("result", text)).out == HOSTILE.replace("\r\n", "\n")
    assert "cannot be written" in (await tasks("result", text, "-o", "absent/a")).refusal
    assert [(await tasks("result", each, terminal=terminal.path)).code for each in (text, binary)] == [0, 1]
    shown = terminal.close()
    assert AS_SHOWN[:49] in shown and "The result is binary" in shown
    assert shown.replace("\r\n", "").isprintable()


async def test_result_leaves_the_file_alone_unless_all_of_it_came(tasks, relay, sim, folder):
    task = await relay.create(generic_task(sim, delayUntil="2999-01-01"))
    (folder / "a").write_text("before")
    cut = partly(response(200, b"a" * 100, {"Content-Disposition": "inline"})[:-50], hang_up)

    assert "has no result" in (await tasks("result", task["id"], "-o", "a")).refusal
    async with RawServer(cut) as server:
        assert "no whole answer" in (await tasks("result", task["id"], "-o", "a", url=server.url)).refusal
    assert [file.read_text() for file in folder.iterdir()] == ["before"]


async def test_a_create_waits_as_long_as_a_503_asks(monkeypatch):
    pauses = []
    monkeypatch.setattr("app.cli.remote.relay.time", SimpleNamespace(sleep=pauses.append))
    created = response(
        201, b'{"task": {"id": "1", "status": "pending"}}', {"Content-Type": "application/json"}
    )

    async with RawServer(response(503, headers={"Retry-After": 7}), created) as server:
        await asyncio.to_thread(Relay(server.url, "key").post_once, "/v1/tasks", {"idempotencyKey": "k"})

    assert (pauses, len({request.body for request in server.requests})) == ([7], 1)
