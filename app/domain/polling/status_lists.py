"""One call that shows the status of many jobs: the `statusList` of a poll config, and when it pays."""

from collections.abc import Collection, Sequence
from typing import Annotated, NamedTuple, Self
from urllib.parse import urlencode

from pydantic import Field, model_validator

from app.domain.formats import exact_json
from app.domain.formats.lenient import NUMBER, TEXT, FieldError, Lenient
from app.domain.polling import paths, variables
from app.domain.polling.answers import Answer
from app.domain.polling.config_fields import PathList, UrlTemplates, comparable, require_url

FEWEST_JOBS = 8
"""A key needs this many open jobs before a list is tried."""
# The list is read twice in each `interval`. At this many jobs a page, it takes half of the polls' calls.
_JOBS_FOR_A_PAGE = 4
_MOST_PAGES = 100
LONGEST_WITHOUT_POLL = 60
"""A job gets a poll of its own this often, whatever the list says."""

_Name = Annotated[str, Field(min_length=1, max_length=200), TEXT]


class StatusList(Lenient):
    """A GET that lists many jobs. With `idsParam` it asks for the open jobs, and without it for all."""

    url_template: UrlTemplates = Field(description="The list's URL, the same for every job.")
    items_path: PathList = Field(description="Where the answer has the array of jobs.")
    id_path: PathList = Field(description="Where an item has the job's id.")
    status_path: PathList = Field(description="Where an item has the status, in the words of a poll.")
    page_param: _Name | None = Field(None, description="The query parameter for the page, counted from 1.")
    page_count_path: PathList | None = Field(None, description="Where the answer has the number of pages.")
    ids_param: _Name | None = Field(None, description="The query parameter that takes the jobs' ids.")
    ids_separator: Annotated[str, Field(min_length=1, max_length=1)] | None = Field(
        None, description="Joins the ids. Without it, the parameter is repeated."
    )
    max_ids: Annotated[int, Field(ge=1, le=500), NUMBER] = Field(50, description="Ids in one call.")
    missing_values: list[str] = Field([], description="Statuses that mean the list does not know the job.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_url(self.url_template, "urlTemplate")
        if set(variables.variable_names(self.url_template)) - {variables.TARGET_URL}:
            raise FieldError(
                "urlTemplate", "One list serves many jobs, so its only variable is {target.url}."
            )
        if self.ids_param and self.page_param:
            raise FieldError("pageParam", "Give either idsParam or pageParam.")
        return self

    def query(self, page: int, job_ids: Sequence[str]) -> str:
        """For a page that is counted from 0."""
        if self.ids_param:
            values = [self.ids_separator.join(job_ids)] if self.ids_separator else job_ids
            return urlencode([(self.ids_param, value) for value in values], safe=",")
        return urlencode({self.page_param: page + 1}) if self.page_param else ""


class ListPage(NamedTuple):
    running: list[str]
    ended: list[str]
    is_last: bool


def read_page(listing: StatusList, endings: Collection[str], answer: Answer, page: int) -> ListPage | None:
    """None if the answer is not a list. `endings` are the config's done and fail values."""
    items = paths.first(answer, listing.items_path) if answer.ok else None
    if not isinstance(items, list):
        return None
    running: list[str] = []
    ended: list[str] = []
    missing = set(map(comparable, listing.missing_values))
    for item in items:
        row = Answer(body=None)
        row.json = item
        job_id, status = paths.first(row, listing.id_path), paths.first(row, listing.status_path)
        if isinstance(job_id, str | int | float) and status is not None and comparable(status) not in missing:
            (ended if comparable(status) in endings else running).append(exact_json.as_text(job_id))
    pages = exact_json.as_text(paths.first(answer, listing.page_count_path))
    is_counted_last = pages.isdecimal() and page + 1 >= int(pages[:9])
    return ListPage(running, ended, is_last=not (listing.page_param and items) or is_counted_last)


def is_worthwhile(jobs: int, pages: int) -> bool:
    """Whether reading this many pages takes clearly fewer calls than polling this many jobs."""
    return pages <= _MOST_PAGES and jobs >= _JOBS_FOR_A_PAGE * pages


def seconds_between_rounds(interval: float, min_interval: float) -> float:
    """A round reads every page once."""
    return max(1, min_interval, interval / 2)
