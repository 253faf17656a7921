"""The command's tree."""

from importlib import metadata
from typing import Annotated

import typer

from app.cli import admin, serve

cli = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local values could show a key.
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
cli.command()(serve.serve)
cli.command()(serve.demo)
cli.command()(serve.simulate)
cli.command()(admin.migrate)
cli.add_typer(admin.keys, name="keys")
cli.add_typer(admin.secrets, name="secrets")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pollrelay {metadata.version('pollrelay')}")
        raise typer.Exit


@cli.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Submits AI jobs, polls them, keeps their results and calls your webhook."""


def main() -> None:
    cli(prog_name="pollrelay")
