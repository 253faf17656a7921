"""Turns what a user can mend into one line on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer


def fail(message: str, exit_code: int = 1) -> NoReturn:
    line = "".join(character if character.isprintable() else " " for character in message)
    typer.echo(f"pollrelay: {line}", err=True)
    raise typer.Exit(exit_code)


@contextmanager
def explaining_startup() -> Iterator[None]:
    # Imported here, as the commands that only talk HTTP should start at once.
    from app.domain.errors import Refusal
    from app.settings import SettingError
    from app.store.database import DatabaseUnavailable
    from app.store.embedded import EmbeddedError
    from app.store.installation import WrongKey
    from app.store.schema import SchemaError

    try:
        yield
    except (SettingError, EmbeddedError, SchemaError, WrongKey, Refusal) as error:
        fail(str(error))
    except DatabaseUnavailable as error:
        fail(f"The database in POLLRELAY_DATABASE_URL is unavailable: {error}")
