"""The job that every system runs: a submit, five polls a second apart, a result fetch and a webhook."""

import sys
from collections.abc import Iterator
from typing import Any

POLLS = 5
INTERVAL = 1
SUBMIT_PATH = "/fal-ai/flux/dev"
WEBHOOK_PATH = "/webhook"
HEADERS = {"Authorization": "Key 5f0c1b7e-8d1a-4c55-9a53-0b6f6f1d2c3e:0123456789abcdef0123456789abcdef"}


def prompt(number: int) -> dict[str, Any]:
    return {"prompt": "A lighthouse at dusk, seen from the sea, in the manner of a woodcut", "seed": number}


def ordered_jobs() -> Iterator[range]:
    """For a peer's process: each line of its standard input gives the numbers of jobs to start."""
    print("ready", flush=True)
    for line in sys.stdin:
        yield range(*map(int, line.split()))
