"""The relay's scenarios, at the smallest size. Each checks its own work; no timing is judged here."""

import subprocess
import sys

import pytest

from benchmarks.rig.provider import Job, finished
from benchmarks.rig.report import Figure, WorkNotDone, percentile
from benchmarks.scenarios import SCENARIOS

NEED_OTHER_SYSTEMS = {"peers", "files-s3"}
# Each starts a relay and a Postgres, so the everyday suite runs only those that reach into the store.
EVERYDAY = {"history", "queue"}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in EVERYDAY else pytest.mark.system)
        for name in SCENARIOS
        if name not in NEED_OTHER_SYSTEMS
    ],
)
async def test_a_scenario_does_its_work_and_gives_figures(name):
    figures = [figure async for figure in SCENARIOS[name](0.002)]
    assert figures
    assert all(figure.name in str(figure) for figure in figures)


async def test_a_job_that_was_submitted_twice_voids_the_run():
    job = Job(0, polls_needed=1, file_bytes=0, submits=[1, 2], polls=[3], fetches=[4], webhooks=[5])
    with pytest.raises(WorkNotDone, match=r"\[2, 1, 1, 1\]"):
        await finished([job])


def test_a_figure_says_whether_it_met_its_target():
    assert str(Figure("Lateness", 251, "ms", at_most=250)).endswith("MISSED: at most 250")
    assert str(Figure("Creates", 1000, "/s", at_least=1000)).endswith("met: at least 1,000")
    assert str(Figure("Polls", 3, "/s")).endswith("3.00 /s")


def test_a_percentile_is_a_measured_value():
    assert [percentile(range(100, 0, -1), percent) for percent in (50, 99, 100)] == [50, 99, 100]


def test_an_unknown_scenario_is_refused_with_the_known_ones():
    run = subprocess.run([sys.executable, "-m", "benchmarks", "poling"], capture_output=True, text=True)
    assert run.returncode == 2
    assert "polling" in run.stderr
