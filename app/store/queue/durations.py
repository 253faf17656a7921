"""What is learnt about how long jobs take: one small row for each team, endpoint and model."""

from collections.abc import Collection, Mapping, Sequence
from datetime import timedelta
from typing import NamedTuple

import orjson
from sqlalchemy import delete, text

from app.domain.polling.durations import Durations, FinishedJob
from app.store.postgres.database import Database, array
from app.store.postgres.tables import NOW, job_durations

MOST_FOR_A_TEAM = 1000
_IDLE_LIFE = timedelta(days=30)

_KEYS = "unnest(CAST(:teams AS int[]), CAST(:keys AS bigint[]))"
_READ = text(f"""
    SELECT team_id, timing_key, learnt FROM pollrelay.job_durations
    WHERE (team_id, timing_key) IN (SELECT * FROM {_KEYS})
""")
# Makes each row if it is missing and locks it, in one order on every node, so that none can deadlock.
_LOCK = text(f"""
    INSERT INTO pollrelay.job_durations (team_id, timing_key, learnt)
    SELECT *, 'null' FROM {_KEYS} ORDER BY 1, 2
    ON CONFLICT (team_id, timing_key) DO UPDATE SET used_at = pollrelay.clock()
    RETURNING team_id, timing_key, learnt
""")
_WRITE = text("""
    UPDATE pollrelay.job_durations AS d SET learnt = new.learnt
    FROM json_to_recordset(CAST(:rows AS json)) AS new(team_id int, timing_key bigint, learnt text)
    WHERE (d.team_id, d.timing_key) = (new.team_id, new.timing_key)
""")
_DROP_OLDEST = text("""
    DELETE FROM pollrelay.job_durations WHERE ctid = ANY(ARRAY(
        SELECT ctid FROM pollrelay.job_durations WHERE team_id = :team
        ORDER BY used_at DESC OFFSET :most FOR UPDATE SKIP LOCKED))
""")


class DurationsKey(NamedTuple):
    team_id: int
    timing_key: int


def _parameters(keys: Collection[DurationsKey]) -> dict[str, str]:
    return {"teams": array(key.team_id for key in keys), "keys": array(key.timing_key for key in keys)}


class JobDurations:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def read(self, keys: Collection[DurationsKey]) -> dict[DurationsKey, Durations]:
        rows = await self._database.queue(_READ, _parameters(keys))
        return {DurationsKey(team, key): Durations.from_json(orjson.loads(text)) for team, key, text in rows}

    async def learn(
        self, jobs: Mapping[DurationsKey, Sequence[FinishedJob]]
    ) -> dict[DurationsKey, Durations]:
        """Adds these jobs to what all nodes have learnt, and returns the sum."""
        learnt, teams_with_new_rows = {}, set()
        async with self._database.transaction() as connection:
            for team_id, timing_key, stored in await connection.execute(_LOCK, _parameters(jobs)):
                key = DurationsKey(team_id, timing_key)
                learnt[key] = Durations.from_json(orjson.loads(stored)).learn(jobs[key])
                if stored == "null":
                    teams_with_new_rows.add(team_id)
            rows = [k._asdict() | {"learnt": orjson.dumps(v.to_json()).decode()} for k, v in learnt.items()]
            await connection.execute(_WRITE, {"rows": orjson.dumps(rows).decode()})
        for team_id in teams_with_new_rows:
            await self._database.write(_DROP_OLDEST, {"team": team_id, "most": MOST_FOR_A_TEAM})
        return learnt

    async def forget_idle(self) -> None:
        await self._database.write(delete(job_durations).where(job_durations.c.used_at < NOW - _IDLE_LIFE))
