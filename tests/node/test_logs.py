"""Logs are one JSON object a line, name the task and hold no secret."""

import json
import subprocess
import sys

from tests.node.helpers import log_lines, quick_task
from tests.support.relay import API_KEY, SECRET_KEY, WEBHOOK_SECRET
from tests.support.requests import PROVIDER_KEY

_START = """
import asyncio, logging, os, structlog
from app import logs
logs.configure("info", "{style}")
log, secret = structlog.get_logger(), "hunter" + "2"
"""


def logged_by(code, style="json"):
    script = _START.format(style=style) + code
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr


async def test_even_debug_logs_name_the_task_and_hold_no_secret(start_process, sim, receiver):
    relay = await start_process(log_level="debug")
    echo = {"status": 503, "body": {"error_message": f"The key {PROVIDER_KEY} is wrong"}}
    receiver.faults = [{"status": 410, "body": "Gone: hook-key-0123456789"}]
    request = quick_task(
        sim,
        "job",
        {"faults": {"submit": [echo], "poll": [echo]}},
        body={"prompt": "A private prompt"},
        onCompleteUrl=f"{receiver.url}/hook?token=url-key-0123456789",
        webhookHeaders={"X-Key": "hook-key-0123456789"},
    )
    created = (await relay.client.post("/v1/tasks", json=request)).json()
    task = await relay.delivered(created["task"])
    await relay.client.get(f"/v1/tasks/{task['id']}", params={"token": created["readToken"]})
    assert await relay.stop() == 0

    about_it = {line["event"]: line for line in log_lines(relay) if line.get("task_id") == task["id"]}
    assert about_it["A job was started."]["provider_job_id"] == sim.jobs[0].id
    assert about_it["A task ended."]["status"] == "completed"
    assert about_it["A webhook was given up."]["level"] == "warning"
    assert all({"timestamp", "level", "event"} <= line.keys() for line in log_lines(relay))
    secrets = (PROVIDER_KEY, API_KEY, SECRET_KEY, WEBHOOK_SECRET, created["readToken"])
    for secret in (*secrets, "hook-key", "url-key", "private prompt"):
        assert secret not in relay.log


def test_an_exception_is_logged_by_its_type_and_place_and_never_by_its_text():
    output = logged_by("""
def fail(value):
    raise ValueError(value)
async def failing():
    fail(secret)
async def main():
    asyncio.create_task(failing())
    asyncio.get_running_loop().call_soon(fail, secret)
    await asyncio.sleep(0)
    try:
        fail(secret)
    except ValueError:
        log.exception("Ours")
        logging.getLogger("uvicorn.error").exception("Theirs")
asyncio.run(main())
""")

    lines = [json.loads(line) for line in output.splitlines()]
    assert [line["exception_type"] for line in lines] == ["ValueError"] * 4
    assert all(line["frames"][-1].endswith(" fail") for line in lines)
    assert "hunter2" not in output


def test_a_providers_text_cannot_forge_a_line_or_steer_a_terminal():
    for style in ("json", "text"):
        output = logged_by(r'text = "a\nb\x1b[2J\ud800"; log.info(text, reason=text)', style)

        assert output.count("\n") == 1
        assert "\x1b" not in output


def test_a_log_that_cannot_be_written_stops_nothing():
    output = logged_by("""
kept = os.dup(2)
reader, writer = os.pipe()
os.dup2(writer, 2)
os.close(reader)
log.info("Into a closed pipe")
os.dup2(kept, 2)
log.info("Still running")
""")

    assert "Still running" in output
