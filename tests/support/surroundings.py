"""Makes the tests, and every process that they start, independent of how pytest was started."""

import os
import re
import signal

_NOT_INHERITED = re.compile(
    r"""
    POLLRELAY_(?!RECORD$).* | DATABASE_URL | PG.*
    | .*_PROXY
    | TERM | COLORTERM | .*_COLORS? | CLICOLOR.* | TTY_.* | COLUMNS | LINES | TERMINAL_WIDTH | GITHUB_ACTIONS
    """,
    re.IGNORECASE | re.VERBOSE,
)

# For installing packages, which may need the machine's proxy.
PROXY_VARIABLES = {name: value for name, value in os.environ.items() if name.upper().endswith("_PROXY")}


def reset_surroundings():
    for name in list(filter(_NOT_INHERITED.fullmatch, os.environ)):
        del os.environ[name]

    # `&` and `nohup` ignore signals, and children would inherit that. They do not inherit a handler,
    # so one that does nothing keeps pytest itself as deaf as it was asked to be.
    for number in (signal.SIGINT, signal.SIGQUIT, signal.SIGHUP, signal.SIGTERM):
        if signal.getsignal(number) is signal.SIG_IGN:
            signal.signal(number, lambda *_: None)
    # While this one is ignored, children's exit codes are lost.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])

    os.umask(0o022)
