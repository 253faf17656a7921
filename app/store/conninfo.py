"""Turns a database URL, as hosts hand them out, into libpq parameters."""

import re
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

# Meant for other clients; libpq would refuse them.
_FOREIGN_PARAMETER = re.compile(r"(?<=[?&])(pgbouncer|schema|connection_limit|pool_timeout|supa)=[^&]*&?")
_DEFAULTS = {
    "application_name": "pollrelay",
    "connect_timeout": "5",
    # After a failover, this finds the new primary among several hosts.
    "target_session_attrs": "read-write",
    # A server that vanishes is noticed in about 20 seconds and not in hours.
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "20000",
}


def connection_parameters(url: str, password: str | None = None) -> dict[str, Any]:
    """Raises ValueError, which never quotes the URL: it holds a password."""
    plain = re.sub(r"^postgres(ql)?(\+\w+)?://", "postgresql://", url.strip(), flags=re.IGNORECASE)
    try:
        given = conninfo_to_dict(_FOREIGN_PARAMETER.sub("", plain).rstrip("?&") if "?" in plain else plain)
    except psycopg.Error as error:
        unknown = re.search(r'invalid URI query parameter: ("\w+")', str(error))
        raise ValueError(
            f"libpq does not know the parameter {unknown[1]}. Remove it."
            if unknown
            else "Write it as postgresql://user:password@host/database, percent-encoding special characters."
        ) from None
    return _DEFAULTS | given | ({"password": password} if password else {}) | {"client_encoding": "utf8"}
