"""Why the embedded Postgres cannot run, in one line."""

import re

USE_ANOTHER_DATABASE = "set POLLRELAY_DATABASE_URL to use a Postgres of your own"


class EmbeddedError(Exception):
    """Its message is one line: the cause, then the cure."""


def cause_in(output: str) -> str:
    """The line of a Postgres program's output that says why it gave up."""
    lines = output.strip().splitlines() or ["it gave no reason"]
    for line in lines:
        if found := re.search(r"(?:FATAL|PANIC|error):\s+(.+)", line):
            return found[1]
    return lines[-1].strip()
