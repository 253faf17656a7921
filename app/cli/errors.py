"""Reports an error that the user can fix as one line on standard error."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

USAGE = 2
"""The exit code for a command that was written wrongly."""


def printable(text: str) -> str:
    """Returns one line in which control characters are spelled out: ESC becomes \\x1b."""
    if text.isprintable():
        return text
    return "".join(
        character if character.isprintable() or _is_harmless(character) else ascii(character)[1:-1]
        for character in text
    )


def _is_harmless(character: str) -> bool:
    """Allows wide spaces, the joiners of emoji and of Persian, and letters newer than this Python."""
    return character in "\u200c\u200d" or unicodedata.category(character) in ("Zs", "Cn")


def fail(message: str, exit_code: int = 1) -> NoReturn:
    typer.echo(f"pollrelay: {printable(message)}", err=True)
    raise typer.Exit(exit_code)


@contextmanager
def explaining_startup() -> Iterator[None]:
    # Imported here, as the commands that only talk HTTP should start at once.
    from app.domain.errors import Refusal
    from app.settings import SettingError
    from app.store.embedded import EmbeddedError
    from app.store.postgres.database import DatabaseUnavailable

    try:
        yield
    except (SettingError, EmbeddedError, Refusal) as error:
        fail(str(error))
    except DatabaseUnavailable as error:
        fail(f"The database is unavailable: {error}")
