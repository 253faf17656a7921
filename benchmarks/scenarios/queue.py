"""The claim on a queue table in each state that could spoil its plan."""

from collections.abc import AsyncIterator
from itertools import repeat

from app.store.store import Store
from benchmarks.rig.cycles import claim_seconds, fill_queue, make_due, store_of
from benchmarks.rig.provider import FOR_EVER
from benchmarks.rig.relay import Relay, running_relay
from benchmarks.rig.report import Figure, percentile, scaled
from benchmarks.rig.seeding import copy_first_task

_DUE = 100
_CYCLES = 15


async def _claims(name: str, relay: Relay, store: Store, due: int, at_least: int) -> Figure:
    seconds = []
    for _ in range(_CYCLES):
        await make_due(relay, due)
        seconds.append(await claim_seconds(store, at_least))
    return Figure(name, percentile(seconds, 50) * 1000, "ms", at_most=50)


async def queue(scale: float) -> AsyncIterator[Figure]:
    """The median claim, on plans made while the table was empty and never made again."""
    rows = scaled(100_000, scale, least=_CYCLES * 256)
    async with running_relay("--role", "api") as relay, store_of(relay) as store:
        sql = relay.database.execute
        # An analysis would have Postgres plan again, and a vacuum would clear the bloat.
        for table in ("work", "tasks", "flows"):
            await sql(f"ALTER TABLE pollrelay.{table} SET (autovacuum_enabled = false)")
        await sql("VACUUM ANALYZE")
        yield await _claims("Empty", relay, store, 0, 0)

        [job] = relay.provider.expect(1, FOR_EVER)
        await relay.post(job, startResult={"body": relay.provider.receipt(job)})
        yield await _claims("1 row, due", relay, store, 1, 1)

        await copy_first_task(relay, repeat({}, rows - 1))
        await fill_queue(relay)
        yield await _claims(f"Grown to {rows:,} rows, {_DUE} due", relay, store, _DUE, _DUE)

        for _ in range(5):
            await sql("UPDATE pollrelay.work SET due_at = now()")
        await sql("UPDATE pollrelay.work SET due_at = now() + interval '30 minutes'")
        yield await _claims("  with six dead versions of each", relay, store, _DUE, _DUE)

        backlogs = {"one flow": "1", "400 flows": "mod(n, 400)", "a flow each": "hashint8extended(n, 0)"}
        for name, flow_id in backlogs.items():
            await sql("DELETE FROM pollrelay.work")
            await fill_queue(relay, flow_id, step="submit", ready=True)
            yield await _claims(f"A backlog of {rows:,} submits, {name}", relay, store, 0, 1)
