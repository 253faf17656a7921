"""The queue's side of a status list: starting one, and moving the polls of the jobs that it shows."""

import orjson
from sqlalchemy import text

from app.domain.formats.text import storable
from app.domain.polling.status_lists import LONGEST_WITHOUT_POLL, ListPage
from app.domain.queue.work import Claim
from app.store.postgres.database import Database
from app.store.queue.clock import Alarm
from app.store.queue.fragments import IS_WOKEN, WOKEN_DUE_AT, step_state

_MOST_COUNTED = 10_000
_LISTED_JOBS = "pollrelay.work WHERE list_key = CAST(:key AS bigint) AND step = 'poll'"
# A job that is backing off after a 429 keeps its time.
_MAY_MOVE = "lease IS NULL AND waiting_for IS NULL"

# A unique index lets only one node's row in.
_START = text(f"""
    INSERT INTO pollrelay.work (task_id, track, step, ready, due_at, flow_id, origin, team_id, list_key)
    SELECT task_id, 'list', 'list', false, pollrelay.clock(), flow_id, origin, team_id, CAST(:key AS bigint)
    FROM pollrelay.work
    WHERE task_id = CAST(:id AS uuid) AND track = 'job'
        AND (SELECT count(*) FROM (SELECT FROM {_LISTED_JOBS} LIMIT :fewest) AS jobs) = :fewest
    ON CONFLICT DO NOTHING RETURNING 1
""")
_JOB_IDS = text(f"""
    SELECT (SELECT provider_job_id FROM pollrelay.tasks WHERE id = task_id)
    FROM (SELECT task_id FROM {_LISTED_JOBS} ORDER BY task_id OFFSET :skipped LIMIT :size) AS page
""")

# 1. `found` is the page's jobs that are ours. The rest may be other people's, or long finished.
# 2. A job that has ended is woken. One that is running is put off until `until`, but not past its deadline,
#    nor so long that a wrong list could hide its end.
_APPLY = text(f"""
    WITH found AS (
        SELECT job.*, item.value::boolean AS has_ended
        FROM json_each_text(CAST(:items AS json)) AS item, LATERAL (
            SELECT id FROM pollrelay.tasks WHERE provider_job_id = item.key AND team_id + 0 = :team OFFSET 0
        ) AS task, LATERAL (
            SELECT task_id FROM pollrelay.work
            WHERE task_id = task.id AND track = 'job' AND list_key + 0 = CAST(:key AS bigint) LIMIT 1) AS job
    ), movable AS (
        SELECT locked.ctid AS place, has_ended FROM found, LATERAL (
            SELECT ctid FROM pollrelay.work
            WHERE task_id = found.task_id AND track = 'job' AND step = 'poll' AND {_MAY_MOVE}
                AND NOT {IS_WOKEN}
            FOR UPDATE SKIP LOCKED) AS locked
    ), woken AS (
        UPDATE pollrelay.work SET wakes = wakes + 1, due_at = {WOKEN_DUE_AT}
        WHERE ctid = ANY(ARRAY(SELECT place FROM movable WHERE has_ended))
    ), put_off AS (
        UPDATE pollrelay.work
        SET ready = false, due_at = greatest(due_at, to_timestamp(least(
            CAST(:until AS float8), {step_state("deadline")},
            {step_state("wake_at")} + {LONGEST_WITHOUT_POLL})))
        WHERE ctid = ANY(ARRAY(SELECT place FROM movable WHERE NOT has_ended))
    )
    SELECT (SELECT count(*) FROM found),
        (SELECT count(*) FROM (SELECT FROM {_LISTED_JOBS} LIMIT {_MOST_COUNTED}) AS jobs),
        set_config('synchronous_commit', 'off', true)
""")
_RESTORE_POLLS = text(f"""
    UPDATE pollrelay.work
    SET due_at = least(due_at, greatest(pollrelay.clock(), to_timestamp({step_state("due_at")})))
    WHERE ctid = ANY(ARRAY(SELECT ctid FROM {_LISTED_JOBS} AND {_MAY_MOVE} FOR UPDATE SKIP LOCKED))
""")


class StatusLists:
    def __init__(self, database: Database, alarm: Alarm) -> None:
        self._database = database
        self._alarm = alarm

    async def start(self, claim: Claim, key: int, fewest_jobs: int) -> None:
        """Queues a list step on the claim's task, if this many jobs are open and no list is running."""
        if await self._database.queue(_START, {"id": claim.task_id, "key": key, "fewest": fewest_jobs}):
            self._alarm.set()

    async def job_ids(self, key: int, page: int, size: int) -> list[str]:
        rows = await self._database.queue(_JOB_IDS, {"key": key, "skipped": page * size, "size": size})
        return [job_id for (job_id,) in rows if job_id]

    async def apply(self, team_id: int, key: int, page: ListPage, until: float) -> tuple[int, int]:
        """Returns how many of the open jobs were on the page, and how many are open in all."""
        items = {storable(job_id): False for job_id in page.running}
        items |= {storable(job_id): True for job_id in page.ended}
        parameters = {"items": orjson.dumps(items).decode(), "team": team_id, "key": key, "until": until}
        [(found, open_jobs, _)] = await self._database.queue(_APPLY, parameters)
        self._alarm.set()
        return found, open_jobs

    async def restore_polls(self, key: int) -> None:
        """For a list that stops: each job goes back to the time that its own last poll planned."""
        await self._database.queue(_RESTORE_POLLS, {"key": key})
        self._alarm.set()
