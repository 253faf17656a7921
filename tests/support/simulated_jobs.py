"""Runs jobs of given durations against the poll schedule, on a simulated clock."""

import heapq
import random
from dataclasses import dataclass
from statistics import median

from app.domain.polling.durations import Durations, FinishedJob
from app.domain.polling.schedule import next_poll_wait

# Every poll is sent this long after it is due.
LATENESS = 0.005


@dataclass
class Job:
    duration: float
    # From the job's end to its callback. None is a callback that never comes.
    callback_delay: float | None = None
    accepted_at: float = 0.0
    running_age: float = 0.0
    reads: int = 0
    dead_time: float = 0.0


def log_normal(middle, count, seed=0, sigma=0.25):
    chance = random.Random(seed)
    return [middle * chance.lognormvariate(0, sigma) for _ in range(count)]


def dead_time(jobs):
    return median(job.dead_time for job in jobs)


def reads(jobs):
    return median(job.reads for job in jobs)


class Endpoint:
    """One endpoint and model, with what the relay has learnt about it."""

    def __init__(self, interval=5, min_interval=0.25, max_interval=None, has_callback=False):
        self.config = {"interval": interval, "min_interval": min_interval, "max_interval": max_interval}
        self.has_callback = has_callback
        self.learnt = Durations()
        self.now = 1_700_000_000.0

    def wait(self, age, **changes):
        arguments = self.config | {"learnt": self.learnt, "has_callback": self.has_callback} | changes
        return next_poll_wait(age, **arguments)

    def run(self, durations, callback_delay=None):
        """One job after another."""
        return [self.run_together([duration], callback_delay)[0] for duration in durations]

    def run_together(self, durations, callback_delay=None, apart=0.0, learn_every=1.0):
        """Jobs start `apart` seconds after each other. Those that have ended are learnt in batches."""
        jobs = [Job(length, callback_delay, self.now + i * apart) for i, length in enumerate(durations)]
        due = [(job.accepted_at, index, 0.0) for index, job in enumerate(jobs)]
        batch, learnt_at = [], self.now
        while due:
            self.now, index, age = heapq.heappop(due)
            job = jobs[index]
            if batch and self.now - learnt_at >= learn_every:
                self.learnt, batch, learnt_at = self.learnt.learn(batch), [], self.now
            job.reads += age > 0
            if age >= job.duration:
                job.dead_time = age - job.duration
                batch.append(self._finished(job, age))
            else:
                job.running_age, next_age = age, self._next_age(job, age)
                heapq.heappush(due, (job.accepted_at + next_age, index, next_age))
        self.learnt = self.learnt.learn(batch)
        return jobs

    def _next_age(self, job, age):
        due = age + self.wait(age)
        if job.callback_delay is not None and job.duration + job.callback_delay > age:
            due = min(due, job.duration + job.callback_delay)
        return due + LATENESS

    def _finished(self, job, age):
        called_back = job.callback_delay is not None and job.duration + job.callback_delay <= age
        return FinishedJob(
            job.accepted_at,
            job.running_age,
            age,
            has_callback=self.has_callback,
            callback_age=job.duration + job.callback_delay if called_back else None,
        )
