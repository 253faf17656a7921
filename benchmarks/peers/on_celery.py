"""Celery on Redis: a task for each step, and a countdown between polls, so that no worker sleeps.

It is given every saving that its documentation offers here: no result backend, and kept-alive connections.
"""

import os
import sys
from typing import Any

import requests
from celery import Celery

from benchmarks.workload import HEADERS, INTERVAL, SUBMIT_PATH, WEBHOOK_PATH, ordered_jobs, prompt

app = Celery("jobs", broker=os.environ["BROKER_URL"])
app.conf.update(task_ignore_result=True, task_acks_late=True)
http = requests.Session()
RETRIED = {"autoretry_for": (requests.RequestException,), "retry_backoff": True}


def call(method: str, url: str, **options: Any) -> Any:
    response = http.request(method, url, timeout=30, **options)
    response.raise_for_status()
    return response.json()


@app.task(name="submit", acks_late=False)
def submit(provider: str, body: dict[str, Any]) -> None:
    receipt = call("POST", provider + SUBMIT_PATH, json=body, headers=HEADERS)
    urls = receipt["status_url"], receipt["response_url"], provider + WEBHOOK_PATH
    poll.apply_async(urls, countdown=INTERVAL)


@app.task(name="poll", **RETRIED)
def poll(status_url: str, result_url: str, webhook_url: str) -> None:
    if call("GET", status_url, headers=HEADERS)["status"] == "COMPLETED":
        deliver.delay(webhook_url, call("GET", result_url, headers=HEADERS))
    else:
        poll.apply_async((status_url, result_url, webhook_url), countdown=INTERVAL)


@app.task(name="deliver", **RETRIED)
def deliver(webhook_url: str, result: dict[str, Any]) -> None:
    call("POST", webhook_url, json={"result": result})


if __name__ == "__main__":
    for numbers in ordered_jobs():
        for number in numbers:
            submit.delay(sys.argv[1], prompt(number))
