"""Starts the demo's servers, runs the checked jobs and, with --keep, the endless ones. Then cleans up."""

import asyncio
import signal
import socket
import tempfile
from pathlib import Path

import typer

from app import logs
from app.cli.demo.checked_jobs import run_checked_jobs
from app.cli.demo.endless_jobs import EndlessJobs
from app.cli.demo.servers import DemoServers, running_servers
from app.cli.run_server import LOOPBACK, listen_or_fail
from app.node import processes
from app.node.bootstrap import NodeConfig, check_node_settings, prepared_node_config
from app.settings import Settings


def run_demo(keep: bool, port: int) -> bool:
    """Returns whether every checked job ended as it should."""
    logs.configure("error", "text")
    # Until the event loop handles these signals, they must raise, so that the scratch folder is removed.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    passed = False

    async def run_jobs(config: NodeConfig, listener: socket.socket) -> None:
        nonlocal passed
        stop = processes.stop_signal()
        async with running_servers(config, listener) as servers, asyncio.TaskGroup() as group:
            endless = [group.create_task(EndlessJobs(servers).run())] if keep else []
            checked, stopped = group.create_task(run_checked_jobs(servers)), group.create_task(stop.wait())
            await asyncio.wait([checked, stopped], return_when=asyncio.FIRST_COMPLETED)
            passed = checked.done() and checked.result()
            if passed and keep:
                _print_how_to_connect(servers)
                await stopped
            for task in (*endless, checked, stopped):
                task.cancel()

    with (
        listen_or_fail("127.0.0.1", port) as listener,
        tempfile.TemporaryDirectory(prefix="pollrelay-demo-") as folder,
    ):
        # The settings are built here and not loaded, so that none of the user's own applies.
        settings = Settings(data_dir=Path(folder), allow_networks=LOOPBACK, retention_days=1)
        check_node_settings(settings)
        with prepared_node_config(settings) as (config, _):
            processes.run(run_jobs(config, listener))
    if passed and not keep:
        typer.echo("`pollrelay demo --keep` stays up and shows the dashboard.")
    return passed


def _print_how_to_connect(servers: DemoServers) -> None:
    typer.echo(
        f"\nDashboard   {servers.url}/dashboard\nAPI key     {servers.api_key}\n\n"
        f"  export POLLRELAY_URL={servers.url} POLLRELAY_API_KEY={servers.api_key}\n"
        "  pollrelay tasks list\n\n"
        "Simulated jobs keep coming. Ctrl-C stops the demo and erases its data."
    )
