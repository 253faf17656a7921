import json
import subprocess
import sys
from pathlib import Path

_CHILD = """
import json, os, signal
print(json.dumps({
    "ignored": [n for n in ("SIGINT", "SIGHUP") if signal.getsignal(signal.Signals[n]) is signal.SIG_IGN],
    "blocked": list(signal.pthread_sigmask(signal.SIG_BLOCK, [])),
    "umask": os.umask(0),
    "variables": [name for name, value in os.environ.items() if value == "odd"],
}))
"""
_STARTED_ODDLY = """
import os, signal, subprocess, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.umask(0o077)
for name in "http_proxy TERM FORCE_COLOR COLUMNS PGPORT POLLRELAY_URL TEST_POSTGRES_BIN_DIR".split():
    os.environ[name] = "odd"

from tests.support.surroundings import reset_surroundings
reset_surroundings()
subprocess.run([sys.executable, "-c", sys.argv[1]])
"""


def test_a_child_inherits_nothing_of_how_the_suite_was_started():
    command = [sys.executable, "-c", _STARTED_ODDLY, _CHILD]
    child = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))

    assert child == {"ignored": [], "blocked": [], "umask": 0o022, "variables": ["TEST_POSTGRES_BIN_DIR"]}
