"""Learned timing, on seeded job durations and a simulated clock."""

import json
import math
import random
from itertools import pairwise

import pytest

from app.domain.polling.durations import Durations, FinishedJob
from app.domain.polling.schedule import expected_at
from tests.support.simulated_jobs import LATENESS, Endpoint, dead_time, log_normal, reads

# For jobs of each duration: median dead time, less 50 ms for the fetch and the webhook, and median reads.
LIMITS = {1.5: (0.25, 4), 12: (0.65, 10)}
PROMPT = 0.02


def assert_timely(jobs, duration):
    most_dead_time, most_reads = LIMITS[duration]
    assert dead_time(jobs) <= most_dead_time
    assert reads(jobs) <= most_reads


def trained(duration, callback_delay=None, **config):
    endpoint = Endpoint(has_callback=callback_delay is not None, **config)
    endpoint.run(log_normal(duration, 40, seed=100), callback_delay)
    return endpoint


def waits(endpoint, until, **changes):
    """Each poll's age, with the wait that follows it."""
    age, found = 0.0, []
    while age < until:
        found.append((age, endpoint.wait(age, **changes)))
        age += found[-1][1]
    return found


def test_with_nothing_learnt_waits_grow_from_min_interval_to_interval_to_max_interval():
    endpoint = Endpoint(interval=5, max_interval=60)
    growing = [wait for _, wait in waits(endpoint, 1000)]
    assert growing == sorted(growing)
    assert [endpoint.wait(age) for age in (0, 10, 50, 200, 1000)] == [0.25, 5, 5, 20, 60]
    assert endpoint.wait(1000, max_interval=None) == 5


def test_interval_alone_is_kept_exactly_whatever_is_known():
    endpoint = trained(12, PROMPT, interval=3)
    for was_woken in (False, True):
        assert {wait for _, wait in waits(endpoint, 100, min_interval=None, was_woken=was_woken)} == {3}
    assert endpoint.wait(100, min_interval=None, max_interval=60) == 10


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("interval", [2, 3, 5])
@pytest.mark.parametrize("duration", LIMITS)
def test_the_end_is_found_soon_with_few_reads(duration, interval, seed):
    assert_timely(Endpoint(interval).run(log_normal(duration, 80, seed))[40:], duration)


def test_polls_are_rare_before_the_likely_end_close_around_it_and_back_off_after():
    endpoint = trained(12)
    assert endpoint.wait(0) == 5
    assert endpoint.wait(12) < 1
    assert endpoint.wait(30) == 5


def test_a_short_job_that_overruns_is_not_left_for_a_whole_interval():
    assert trained(1.5).wait(4) <= 2


@pytest.mark.parametrize("duration", LIMITS)
def test_constant_durations_are_learnt_without_drifting_late(duration):
    endpoint = Endpoint()
    assert_timely(endpoint.run([duration] * 150)[-40:], duration)
    assert endpoint.learnt.median == pytest.approx(duration, rel=0.1)


@pytest.mark.parametrize("interval", [2, 5])
@pytest.mark.parametrize("factor", [4, 1 / 4])
@pytest.mark.parametrize("duration", LIMITS)
def test_a_model_that_changes_speed_is_followed_within_40_jobs(duration, factor, interval):
    endpoint = trained(duration * factor, interval=interval)
    endpoint.run(log_normal(duration, 40, seed=1))
    assert endpoint.learnt.median == pytest.approx(duration, rel=0.2)
    assert_timely(endpoint.run(log_normal(duration, 40, seed=2)), duration)


def test_both_warm_and_cold_starts_are_polled_closely():
    chance, endpoint = random.Random(0), Endpoint()
    durations = [warm + (30 if chance.random() < 0.25 else 0) for warm in log_normal(3, 160)]
    jobs = endpoint.run(durations)[40:]
    warm, cold = [job for job in jobs if job.duration < 30], [job for job in jobs if job.duration > 30]
    assert dead_time(warm) < 0.3 and reads(warm) <= 5
    assert dead_time(cold) < 0.7 and reads(cold) <= 20
    assert endpoint.wait(15) == 5


@pytest.mark.parametrize(
    ("duration", "sigma", "config"),
    [(180, 0.8, {"interval": 5}), (3 * 3600, 0.5, {"interval": 30, "max_interval": 300})],
    ids=["long queue", "batch"],
)
def test_long_and_varied_jobs_cost_about_what_fixed_polling_does(duration, sigma, config):
    durations = log_normal(duration, 80, sigma=sigma)
    jobs = Endpoint(**config).run(durations)[40:]
    fixed = Endpoint(min_interval=None, **config).run(durations[40:])
    assert reads(jobs) <= 1.1 * reads(fixed)
    assert dead_time(jobs) <= 0.65 * config.get("max_interval", config["interval"])


@pytest.mark.parametrize("usual", [0.3, 12, 600])
def test_a_job_unlike_the_others_is_found_within_an_interval(usual):
    endpoint = trained(usual, interval=3)
    learnt = endpoint.learnt
    for duration in (0.01, 1, 7, 40, 900):
        endpoint.learnt = learnt
        assert endpoint.run([duration])[0].dead_time <= 3 + LATENESS


@pytest.mark.parametrize("duration", LIMITS)
def test_a_burst_does_not_leave_only_its_longest_jobs_remembered(duration):
    endpoint = Endpoint()
    endpoint.run_together(log_normal(duration, 400))
    assert endpoint.learnt.median == pytest.approx(duration, rel=0.1)
    assert_timely(endpoint.run_together(log_normal(duration, 100, seed=1)), duration)


def test_a_busy_hour_is_forgotten_within_40_jobs_of_the_next_day():
    endpoint = Endpoint()
    endpoint.run_together(log_normal(48, 300))
    endpoint.now += 86400
    endpoint.run(log_normal(12, 40))
    assert endpoint.learnt.median == pytest.approx(12, rel=0.2)


def test_overlapping_jobs_do_not_leave_only_the_shortest_remembered():
    endpoint = Endpoint()
    jobs = endpoint.run_together(log_normal(12, 400), apart=0.1, learn_every=5)
    assert_timely(jobs[200:], 12)
    assert endpoint.learnt.median == pytest.approx(12, rel=0.1)


@pytest.mark.parametrize("callback_delay", [PROMPT, 0.2])
@pytest.mark.parametrize("interval", [2, 5])
def test_callbacks_that_arrive_replace_polls(interval, callback_delay):
    endpoint = trained(12, callback_delay, interval=interval)
    jobs = endpoint.run(log_normal(12, 40), callback_delay)
    assert reads(jobs) == 1
    assert dead_time(jobs) == pytest.approx(callback_delay + LATENESS)
    assert endpoint.learnt.median == pytest.approx(12, rel=0.15)
    assert endpoint.wait(0, has_callback=False) == interval


@pytest.mark.parametrize("duration", [1.5, 12, 200])
def test_the_safety_net_is_30_seconds_at_most(duration):
    assert max(wait for _, wait in waits(trained(duration, PROMPT), 1000)) == 30


def test_callbacks_never_add_polls_to_a_long_batch():
    endpoint = trained(3 * 3600, PROMPT, interval=30, max_interval=300)
    assert endpoint.learnt.trusts_callbacks
    assert endpoint.wait(3600) == 300


def test_timing_takes_over_when_callbacks_stop_and_yields_when_they_return():
    endpoint = trained(12, PROMPT)
    assert all(job.dead_time < 20 for job in endpoint.run([12, 12]))
    assert not endpoint.learnt.trusts_callbacks
    assert_timely(endpoint.run(log_normal(12, 20)), 12)
    assert reads(endpoint.run(log_normal(12, 10), PROMPT)[5:]) == 1


def test_one_lost_callback_or_jobs_without_a_callback_url_do_not_end_trust():
    endpoint = trained(12, PROMPT)
    endpoint.run([12])
    endpoint.has_callback = False
    endpoint.run([12] * 5)
    assert endpoint.learnt.trusts_callbacks


@pytest.mark.parametrize("callback_delay", [-8, -1, 20])
def test_callbacks_that_come_early_or_after_the_result_earn_no_trust(callback_delay):
    endpoint = trained(12, callback_delay)
    assert not endpoint.learnt.trusts_callbacks
    assert endpoint.learnt.median == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize("callback_age", [-5, 1, 10, 10.5, 500, math.nan])
def test_no_callback_moves_a_duration_outside_what_the_polls_showed(callback_age):
    job = FinishedJob(0, 10, 12, has_callback=True, callback_age=callback_age)
    assert 10 <= Durations().learn([job] * 10).median <= 12.5


def test_a_callback_that_came_before_the_status_changed_is_followed_by_another_poll():
    endpoint = trained(12, PROMPT)
    assert endpoint.wait(5, was_woken=True) == 1
    assert endpoint.wait(5) == endpoint.wait(0.1, was_woken=True) + 0.1 - 5 > 5


@pytest.mark.parametrize(
    "job",
    [
        FinishedJob(0, 0, 0.25, succeeded=False),
        FinishedJob(0, 3595, 3600, succeeded=False),
        FinishedJob(0, 0, 0.25, resumed=True),
        FinishedJob(0, 5, 4),
        FinishedJob(0, -1, 4),
        FinishedJob(0, 5, math.inf),
        FinishedJob(math.nan, 5, 6),
    ],
)
def test_failed_resumed_and_impossible_jobs_teach_nothing(job):
    learnt = Durations().learn([FinishedJob(0, 11, 12)] * 5)
    assert learnt.learn([job] * 50) is learnt


def test_a_batch_teaches_what_its_jobs_would_one_by_one():
    jobs = [FinishedJob(60 * i, end - 0.5, end) for i, end in enumerate(log_normal(12, 500))]
    one_by_one = Durations()
    for job in jobs:
        one_by_one = one_by_one.learn([job])
    together = Durations().learn(reversed(jobs))
    assert together.ended_shares == pytest.approx(one_by_one.ended_shares, abs=0.005)


def test_a_clock_that_was_far_ahead_does_not_stop_forgetting():
    learnt = Durations().learn([FinishedJob(1e10, 47, 48)] * 1000)
    for index in range(50):
        learnt = learnt.learn([FinishedJob(60 * index, 11, 12)])
    assert learnt.median < 13


def test_whatever_is_learnt_stays_small_survives_storage_and_keeps_waits_in_bounds():
    chance, endpoint = random.Random(0), Endpoint()
    for index in range(200):
        end = chance.choice([0, 10 ** chance.uniform(-3, 7)])
        job = FinishedJob(index, end * chance.choice([0, chance.random(), 1]), end)
        endpoint.learnt = endpoint.learnt.learn([job] * chance.randint(1, 5))
        stored = json.dumps(endpoint.learnt.to_json())
        assert len(stored) < 2500
        assert Durations.from_json(json.loads(stored)) == endpoint.learnt
        for age in (-1, 0, end, 10 ** chance.uniform(-3, 7)):
            least = chance.choice([0.25, 1, 5, 10])
            assert least <= endpoint.wait(age, min_interval=least) <= max(least, 5)
            assert (expected_at(0, age, endpoint.learnt) or math.inf) >= age


STORED = {"version": 1, "firstBin": 79, "weights": [20000, 20000], "callbackScore": 3, "updatedAt": 5}


def test_a_stored_value_keeps_its_meaning():
    learnt = Durations.from_json(STORED)
    assert learnt.median == pytest.approx(11.986, abs=0.001)
    assert learnt.trusts_callbacks


@pytest.mark.parametrize(
    "stored",
    [
        None,
        [],
        {},
        STORED | {"version": 2},
        STORED | {"firstBin": 999},
        STORED | {"weights": [-1]},
        STORED | {"weights": ["1"]},
        STORED | {"updatedAt": math.nan},
    ],
)
def test_an_unreadable_value_reads_as_nothing_learnt(stored):
    assert Durations.from_json(stored) == Durations()


def test_the_expected_end_moves_on_as_a_job_runs_and_is_unknown_past_all_others():
    learnt = trained(12).learnt
    ends = [expected_at(1000, age, learnt) for age in (0, 11, 14)]
    assert ends[0] == pytest.approx(1012, abs=1.5)
    assert all(earlier < later for earlier, later in pairwise(ends))
    assert ends[-1] > 1014
    assert expected_at(1000, 60, learnt) is None
    assert expected_at(1000, 0, Durations()) is None
