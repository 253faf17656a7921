"""`--quick` runs the tests that need only this process: no database, browser, S3 server or command."""

import sys

import pytest

# Each of these starts a server or a process. Whatever is built on one of them is left out with it.
_SLOW_FIXTURES = {"databases", "pollrelay", "chromium", "s3"}
_STARTS_A_PROCESS = {"subprocess.Popen", "os.fork", "os.posix_spawn", "os.system"}


class QuickRun:
    def __init__(self):
        self._in_test = False
        sys.addaudithook(self._skip_on_new_process)

    def _skip_on_new_process(self, event, _):
        """For a test that starts one by itself, which its fixtures do not show."""
        if self._in_test and event in _STARTS_A_PROCESS:
            pytest.skip("It starts a process.")

    def pytest_collection_modifyitems(self, config, items):
        def is_slow(item):
            return item.get_closest_marker("slow") or _SLOW_FIXTURES.intersection(item.fixturenames)

        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self):
        return (yield from self._watched())

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self):
        return (yield from self._watched())

    def _watched(self):
        self._in_test = True
        try:
            return (yield)
        finally:
            self._in_test = False
