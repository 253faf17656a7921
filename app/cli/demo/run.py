"""Sets the stage up, plays the tour and, if asked, the showcase; then clears everything away."""

import asyncio
import signal
import socket
import tempfile
from pathlib import Path

import typer

from app import logs
from app.cli.demo.checked_jobs import run_tour
from app.cli.demo.endless_jobs import Showcase
from app.cli.demo.servers import Stage, open_stage
from app.cli.run_server import LOOPBACK, listen_or_fail
from app.node import processes
from app.node.bootstrap import Site, check_node_settings, open_site
from app.settings import Settings


def run_demo(keep: bool, port: int) -> bool:
    """Whether every job of the tour ended as it should."""
    logs.configure("error", "text")
    # Until the event loop takes them over, these must unwind too, or the scratch folder would stay.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    passed = False

    async def play(site: Site, listener: socket.socket) -> None:
        nonlocal passed
        stop = processes.stop_signal()
        async with open_stage(site, listener) as stage, asyncio.TaskGroup() as group:
            showcase = [group.create_task(Showcase(stage).run())] if keep else []
            tour, stopped = group.create_task(run_tour(stage)), group.create_task(stop.wait())
            await asyncio.wait([tour, stopped], return_when=asyncio.FIRST_COMPLETED)
            passed = tour.done() and tour.result()
            if passed and keep:
                _invite(stage)
                await stopped
            for task in (*showcase, tour, stopped):
                task.cancel()

    with (
        listen_or_fail("127.0.0.1", port) as listener,
        tempfile.TemporaryDirectory(prefix="pollrelay-demo-") as folder,
    ):
        # Built here and not loaded, so that none of the user's settings applies.
        settings = Settings(data_dir=Path(folder), allow_networks=LOOPBACK, retention_days=1)
        check_node_settings(settings)
        with open_site(settings) as (site, _):
            processes.run(play(site, listener))
    if passed and not keep:
        typer.echo("`pollrelay demo --keep` stays up and shows the dashboard.")
    return passed


def _invite(stage: Stage) -> None:
    typer.echo(
        f"\nDashboard   {stage.url}/dashboard\nAPI key     {stage.api_key}\n\n"
        f"  export POLLRELAY_URL={stage.url} POLLRELAY_API_KEY={stage.api_key}\n"
        "  pollrelay tasks list\n\n"
        "Simulated jobs keep coming. Ctrl-C stops the demo and erases its data."
    )
