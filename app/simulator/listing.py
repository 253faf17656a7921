"""A call that asks for many jobs' status at once: the jobs that it may see, and its paging."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from app.simulator.job import Job
from app.simulator.ledger import Call
from app.simulator.script import Script
from app.simulator.wire import InvalidRequest

Row = TypeVar("Row")


@dataclass(frozen=True, slots=True)
class Listing:
    call: Call
    params: Mapping[str, str]  # The variable parts of the path.
    script: Script  # The default one, as the call belongs to no job.
    all_jobs: Mapping[str, Job]
    can_see: Callable[[Job], bool]

    def jobs(self, ids: Iterable[str] = ()) -> list[Job]:
        """The jobs with these ids, or with none given all of them, up to date and newest first."""
        named = [self.all_jobs.get(id_) for id_ in dict.fromkeys(ids)] or self.all_jobs.values()
        jobs = [job for job in named if job and self.can_see(job) and not job.script.unlisted]
        for job in jobs:
            job.listings += 1
            job.advance()
        return sorted(jobs, key=lambda job: job.opened_at, reverse=True)

    def number(self, name: str, default: int, most: int = 10**9) -> int:
        text = self.call.query().get(name, str(default))
        if not (text.isascii() and text.isdigit() and len(text) <= 10 and 1 <= int(text) <= most):
            raise InvalidRequest(f"{name} must be a whole number from 1 to {most}")
        return int(text)

    def page_size(self, default: int, most: int = 10**9) -> int:
        return min(self.number("page_size", default, most), self.script.max_page_size or most)


def page_of(rows: Sequence[Row], number: int, size: int) -> Sequence[Row]:
    return rows[(number - 1) * size : number * size]
