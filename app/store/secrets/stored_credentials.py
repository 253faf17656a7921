"""Stored provider credentials."""

import secrets
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import delete, insert, select, update

from app.domain.errors import NotFound
from app.domain.safety.credentials import StoredCredential
from app.store.postgres.batching import Batcher
from app.store.postgres.database import Database, Rows
from app.store.postgres.tables import tokens
from app.store.secrets.sealing import Sealer

_LISTED = (tokens.c.id, tokens.c.name, tokens.c.hosts, tokens.c.created_at)


class StoredCredentialListing(NamedTuple):
    id: str
    name: str
    hosts: list[str] | None
    created_at: datetime


def _one(rows: Rows) -> StoredCredentialListing:
    if not rows:
        raise NotFound("token_not_found", "This team has no token with that id. GET /v1/tokens lists them.")
    return StoredCredentialListing(*rows[0])


class StoredCredentials:
    def __init__(self, database: Database, sealer: Sealer) -> None:
        self._database = database
        self._sealer = sealer
        self._batcher = Batcher(self._load, largest=500)

    async def add(
        self, team_id: int, name: str, value: str, hosts: list[str] | None
    ) -> StoredCredentialListing:
        token_id = f"tok_{secrets.token_hex(16)}"
        sealed = self._sealer.seal(value.encode(), "token", token_id)
        values = {"id": token_id, "team_id": team_id, "name": name, "value": sealed, "hosts": hosts or None}
        return _one(await self._database.write(insert(tokens).values(values).returning(*_LISTED)))

    async def change(
        self, team_id: int, token_id: str, name: str | None, value: str | None, hosts: list[str] | None
    ) -> StoredCredentialListing:
        """An argument that is None leaves its field unchanged."""
        values: dict[str, Any] = {"name": name or tokens.c.name}
        if value is not None:
            values["value"] = self._sealer.seal(value.encode(), "token", token_id)
        if hosts is not None:
            values["hosts"] = hosts or None
        change = update(tokens).filter_by(id=token_id, team_id=team_id).values(values)
        return _one(await self._database.write(change.returning(*_LISTED)))

    async def remove(self, team_id: int, token_id: str) -> StoredCredentialListing:
        removal = delete(tokens).filter_by(id=token_id, team_id=team_id)
        return _one(await self._database.write(removal.returning(*_LISTED)))

    async def listing(self, team_id: int) -> list[StoredCredentialListing]:
        query = select(*_LISTED).filter_by(team_id=team_id).order_by(tokens.c.created_at, tokens.c.id)
        return [StoredCredentialListing(*row) for row in await self._database.read(query)]

    async def find(self, team_id: int, ids: Collection[str]) -> dict[str, StoredCredential]:
        """Never cached, so a replaced value is used from the very next call."""
        return await self._batcher((team_id, ids)) if ids else {}

    async def _load(self, wanted: Sequence[tuple[int, Collection[str]]]) -> list[dict[str, StoredCredential]]:
        query = select(tokens).where(tokens.c.id.in_({token_id for _, ids in wanted for token_id in ids}))
        found = {
            (row.team_id, row.id): StoredCredential(
                row.id, self._sealer.open(row.value, "token", row.id).decode(), row.hosts
            )
            for row in await self._database.read(query)
        }
        return [{id_: found[team, id_] for id_ in ids if (team, id_) in found} for team, ids in wanted]
