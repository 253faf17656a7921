"""Takes work from the queue. Each operation is one statement, so a paused node holds no lock."""

import secrets
import time
from collections.abc import Collection
from typing import Any, NamedTuple

import orjson
import structlog
from sqlalchemy import text

from app.domain.admission import LARGEST_GRANT, Admission, Lane
from app.domain.work import Claim, Memory, Pool, Step, Track
from app.store.database import Database, array
from app.store.sealing import Sealer
from app.store.tables import JOB_IS_OPEN
from app.store.timing import Clock

log = structlog.get_logger()

_LARGEST_STAGING = 2000

# Marks due rows as ready, then reports each flow that has ready rows. The recursion hops from one flow
# to the next along the index, so a flow's backlog costs the same however long it is.
_SURVEY = text(f"""
    WITH RECURSIVE staged AS (
        UPDATE pollrelay.work
        SET ready = true, step = CASE WHEN step = 'submit' AND lease IS NOT NULL THEN 'rescue' ELSE step END
        WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM pollrelay.work WHERE NOT ready AND due_at <= pollrelay.clock()
            ORDER BY due_at LIMIT {_LARGEST_STAGING} FOR UPDATE SKIP LOCKED))
        RETURNING task_id, flow_id, pool, origin, weight
    ), undelayed AS (
        UPDATE pollrelay.tasks SET status = 'pending'
        WHERE id = ANY(ARRAY(SELECT task_id FROM staged WHERE pool = 'submit')) AND status || '' = 'delayed'
    ), hops AS (
        (SELECT flow_id, pool FROM pollrelay.work WHERE ready ORDER BY flow_id, pool LIMIT 1)
        UNION ALL
        SELECT next.* FROM hops, LATERAL (
            SELECT flow_id, pool FROM pollrelay.work
            WHERE ready AND (flow_id, pool) > (hops.flow_id, hops.pool)
            ORDER BY flow_id, pool LIMIT 1) AS next
    ), lanes AS (
        SELECT flow_id, pool, min(origin) AS origin, count(*) AS waiting, max(weight) AS weight
        FROM (
            SELECT hops.*, head.* FROM hops, LATERAL (
                SELECT origin, weight FROM pollrelay.work
                WHERE ready AND flow_id = hops.flow_id AND pool = hops.pool
                ORDER BY rank, due_at, task_id LIMIT {LARGEST_GRANT + 1}) AS head
            UNION ALL SELECT flow_id, pool, origin, weight FROM staged) AS due
        GROUP BY flow_id, pool
    )
    SELECT
        date_part('epoch', pollrelay.clock()),
        CASE WHEN (SELECT count(*) FROM staged) = {_LARGEST_STAGING} THEN 0 ELSE (
            SELECT date_part('epoch', due_at) FROM pollrelay.work
            WHERE NOT ready AND due_at > pollrelay.clock() ORDER BY due_at LIMIT 1) END,
        (SELECT json_agg(json_build_array(
            flow_id, pool, origin, waiting, weight, version, max_in_flight,
            CASE WHEN pool = 'submit' AND max_in_flight IS NOT NULL THEN (
                SELECT count(*) FROM pollrelay.work WHERE flow_id = lanes.flow_id AND {JOB_IS_OPEN})
            ELSE 0 END,
            requests_per_second, coalesce(date_part('epoch', next_slot_at), 0),
            coalesce(date_part('epoch', held_until), 0),
            coalesce(date_part('epoch', submits_held_until), 0)))::text
         FROM lanes LEFT JOIN LATERAL (
            SELECT * FROM pollrelay.flows WHERE id = lanes.flow_id LIMIT 1) AS flow ON true),
        -- Staging is simply done again if it is lost, so it need not wait for the disk.
        set_config('synchronous_commit', 'off', true)
""")

# A limited flow's grant holds only if the flow is as the survey saw it, which is what makes its limits
# hold across nodes. Leasing a submit is also the durable mark that it is about to be sent.
_LEASE = text("""
    WITH grants AS (
        SELECT * FROM json_to_recordset(CAST(:grants AS json))
            AS g(flow_id bigint, pool text, size int, version bigint)
    ), won AS (
        UPDATE pollrelay.flows
        SET version = version + 1,
            next_slot_at = coalesce(to_timestamp((CAST(:slots AS jsonb) ->> id::text)::float8), next_slot_at)
        WHERE ctid = ANY(ARRAY(
            SELECT flow.ctid FROM grants, LATERAL (
                SELECT ctid FROM pollrelay.flows WHERE id = grants.flow_id AND version = grants.version
                FOR UPDATE SKIP LOCKED) AS flow))
        RETURNING id
    ), leased AS (
        UPDATE pollrelay.work
        SET ready = false, lease = CAST(:lease AS bigint), waiting_for = NULL,
            due_at = pollrelay.clock() + make_interval(
                secs => CAST(:seconds AS float8) + CASE WHEN step = 'submit' THEN submit_timeout ELSE 0 END)
        WHERE ctid = ANY(ARRAY(
            SELECT head.ctid
            FROM (SELECT * FROM grants
                  WHERE version IS NULL OR flow_id IN (SELECT id FROM won) OFFSET 0) AS g,
            LATERAL (
                SELECT ctid FROM pollrelay.work WHERE ready AND flow_id = g.flow_id AND pool = g.pool
                ORDER BY rank, due_at, task_id LIMIT g.size FOR UPDATE SKIP LOCKED) AS head))
        RETURNING task_id, track, step, pool, flow_id, origin, weight, polls, memory, rank
    ), marked AS (
        UPDATE pollrelay.tasks SET status = 'processing', started_at = coalesce(started_at, pollrelay.clock())
        WHERE id = ANY(ARRAY(SELECT task_id FROM leased WHERE step = 'submit'))
        RETURNING id
    ), noted AS (
        INSERT INTO pollrelay.events (task_id, type, message)
        SELECT id, 'task.processing', 'The submit is about to be sent.' FROM marked
    )
    SELECT task_id::text, track, step, pool, flow_id, origin, weight, polls, memory, task.*
    FROM leased, LATERAL (
        SELECT team_id, plan, job, provider_status, CASE WHEN step = 'submit' AND weight = 1 THEN body END
        FROM pollrelay.tasks WHERE id = leased.task_id LIMIT 1) AS task
    ORDER BY rank, task_id
""")

# A submit's lease already covers its timeout, and is never made shorter.
_RENEW = text("""
    WITH held AS (
        SELECT ctid, task_id, track, lease FROM pollrelay.work
        WHERE task_id = ANY(CAST(:ids AS uuid[])) AND lease = ANY(CAST(:leases AS bigint[]))
    ), renewed AS (
        UPDATE pollrelay.work
        SET ready = false, due_at = greatest(due_at, pollrelay.clock() + make_interval(secs => :seconds))
        WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM pollrelay.work WHERE ctid = ANY(ARRAY(SELECT ctid FROM held))
            FOR UPDATE SKIP LOCKED))
    )
    SELECT task_id::text, track, lease FROM held
""")

_RELEASE = text("""
    WITH released AS (
        UPDATE pollrelay.work SET lease = NULL, ready = true, due_at = pollrelay.clock()
        WHERE lease = ANY(CAST(:leases AS bigint[])) AND NOT ready
        RETURNING task_id, step
    )
    UPDATE pollrelay.tasks SET status = 'pending'
    WHERE id = ANY(ARRAY(SELECT task_id FROM released WHERE step = 'submit'))
""")


class Survey(NamedTuple):
    now: float
    next_due_at: float | None
    lanes: list[Lane]


class Queue:
    def __init__(self, database: Database, sealer: Sealer, clock: Clock) -> None:
        self._database = database
        self._sealer = sealer
        self._clock = clock
        self._unanswered_leases: list[int] = []

    async def survey(self) -> Survey:
        if self._unanswered_leases:
            # They may have been committed, but nothing was sent under them: no outcome is unknown.
            await self._database.queue(_RELEASE, {"leases": array(self._unanswered_leases)})
            self._unanswered_leases.clear()
        asked = time.monotonic()
        [(now, next_due_at, lanes, _)] = await self._database.queue(_SURVEY)
        self._clock.correct(now, asked, time.monotonic())
        found = [Lane(flow_id, Pool(pool), *rest) for flow_id, pool, *rest in orjson.loads(lanes or "[]")]
        return Survey(now, next_due_at, found)

    async def lease(self, admission: Admission, seconds: float) -> list[Claim]:
        lease = secrets.randbits(63)
        parameters = {
            "grants": orjson.dumps([grant._asdict() for grant in admission.grants]).decode(),
            "slots": orjson.dumps(admission.next_slots, option=orjson.OPT_NON_STR_KEYS).decode(),
            "lease": lease,
            "seconds": seconds,
        }
        self._unanswered_leases.append(lease)
        rows = await self._database.queue(_LEASE, parameters)
        self._unanswered_leases.pop()
        claims = []
        for row in rows:
            try:
                claims.append(self._claim(lease, *row))
            except Exception as error:
                # Its lease runs out, and a node that can read it takes over.
                log.error("A task cannot be read.", task_id=row[0], reason=repr(error))
        return claims

    def _claim(self, lease: int, task_id: str, track: str, step: str, pool: str, *rest: Any) -> Claim:
        flow_id, origin, weight, polls, memory, team_id, plan, job, provider_status, body = rest
        return Claim(
            task_id=task_id,
            team_id=team_id,
            track=Track(track),
            step=Step(step),
            pool=Pool(pool),
            lease=lease,
            flow_id=flow_id,
            origin=origin,
            weight=weight if step == Step.SUBMIT else 1,
            polls=polls,
            memory=Memory(**orjson.loads(memory)) if memory else Memory(),
            plan=self._sealer.open_plan(plan, task_id),
            job=self._sealer.open_job(job, task_id),
            provider_status=provider_status,
            body=body and self._sealer.open(body, "body", task_id),
        )

    async def renew(self, claims: Collection[Claim], seconds: float) -> list[Claim]:
        """Returns the claims that are no longer this node's."""
        parameters = {
            "ids": array(claim.task_id for claim in claims),
            "leases": array({claim.lease for claim in claims}),
            "seconds": float(seconds),
        }
        held = set(map(tuple, await self._database.queue(_RENEW, parameters)))
        return [claim for claim in claims if (claim.task_id, claim.track, claim.lease) not in held]
