"""Fills the database faster than the API could, with copies of a task that the relay itself wrote."""

from collections.abc import Iterable, Mapping
from typing import Any

from uuid_utils.compat import uuid7

from app.store.secrets.sealing import Sealer
from benchmarks.rig.relay import Relay

_SEALED = ("plan", "job", "body")


async def copy_first_task(relay: Relay, changes: Iterable[Mapping[str, Any]]) -> None:
    """One copy for each mapping of columns to values. Each is encrypted for its own id, as real ones are."""
    cursor = await relay.database.execute("SELECT * FROM pollrelay.tasks ORDER BY id LIMIT 1")
    columns, sealer = cursor.description or [], Sealer([relay.secret_key])
    first = dict(zip((column.name for column in columns), await cursor.fetchone() or (), strict=True))
    secrets = {name: sealer.open(first[name], name, first["id"]) for name in _SEALED if first[name]}
    async with cursor.copy("COPY pollrelay.tasks FROM STDIN (FORMAT binary)") as copy:
        copy.set_types([column.type_code for column in columns])
        for change in changes:
            shown_id = str(task_id := uuid7())
            sealed = {name: sealer.seal(secret, name, shown_id) for name, secret in secrets.items()}
            await copy.write_row(list({**first, "id": task_id, **sealed, **change}.values()))
