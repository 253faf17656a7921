"""The relay's scenarios, at the smallest size. Each checks its own work; no timing is judged here."""

import math
import ssl
import statistics
import subprocess
import sys

import aiohttp
import pytest

from benchmarks.rig.provider import Job, finished, running_provider
from benchmarks.rig.relay import RELAY_CHECKOUT, running_relay
from benchmarks.rig.report import Figure, WorkNotDone, percentile
from benchmarks.scenarios import SCENARIOS, promptness

NEED_OTHER_SYSTEMS = {"peers", "files-s3"}
# `promptness` runs these too. It has a test of its own, as it needs the providers' SDKs.
NEED_SDKS = {"promptness", "promptness-callbacks", "promptness-short", "promptness-long"}
# Each starts a relay and a Postgres, so the everyday suite runs only those that reach into the store.
EVERYDAY = {"history", "queue"}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in EVERYDAY else pytest.mark.system)
        for name in SCENARIOS
        if name not in NEED_OTHER_SYSTEMS | NEED_SDKS
    ],
)
async def test_a_scenario_does_its_work_and_gives_figures(name):
    figures = [figure async for figure in SCENARIOS[name](0.002)]
    assert figures
    assert all(figure.name in str(figure) for figure in figures)


@pytest.mark.sdks
async def test_promptness_gives_a_dead_time_and_reads_for_each_sdk_and_template():
    figures = [figure async for figure in SCENARIOS["promptness"](0.002)]
    dead_times = [figure.value for figure in figures if figure.name.endswith("median dead time")]
    reads = [figure.value for figure in figures if figure.name.endswith("status reads a job")]
    assert len(dead_times) == len(reads) == 3 * 4 + 1
    assert min(dead_times) > 0
    assert min(reads) >= 1


def test_job_lengths_are_seeded_log_normal_and_within_their_bounds():
    lengths = promptness.job_lengths(promptness.LONG, 2000, "seed")
    assert lengths == promptness.job_lengths(promptness.LONG, 2000, "seed")
    assert statistics.median(lengths) == pytest.approx(12, rel=0.03)
    assert statistics.stdev(map(math.log, lengths)) == pytest.approx(0.25, rel=0.05)
    assert all(20 <= seconds <= 45 for seconds in promptness.job_lengths(promptness.QWEN, 2000, "seed"))


@pytest.mark.parametrize(
    ("realistic", "scheme", "different_answers"), [(True, "https:", 3), (False, "http:", 1)]
)
async def test_only_the_realistic_provider_has_tls_and_answers_that_change(
    realistic, scheme, different_answers
):
    async with running_provider(realistic) as provider, aiohttp.ClientSession() as http:
        tls = ssl.create_default_context(cafile=provider.client_variables.get("SSL_CERT_FILE"))
        tls.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13 on.
        [job] = provider.expect(1, polls=9)
        url = provider.receipt(job)["status_url"]
        answers = {await (await http.get(url, ssl=tls)).read() for _ in range(3)}
    assert (url.startswith(scheme), len(answers)) == (True, different_answers)


async def test_the_relay_of_another_checkout_is_the_one_started(tmp_path):
    (tmp_path / "app/cli").mkdir(parents=True)
    (tmp_path / "app/__init__.py").touch()
    (tmp_path / "app/cli/__main__.py").write_text("raise SystemExit('The other checkout ran')")
    RELAY_CHECKOUT.set(tmp_path)
    with pytest.raises(WorkNotDone, match="The other checkout ran"):
        async with running_relay():
            pass


def test_a_folder_that_holds_no_relay_is_refused(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "--checkout", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, "is not a checkout" in run.stderr) == (2, True)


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
