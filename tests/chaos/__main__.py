"""Runs tasks on three relay processes while they, Postgres, the provider and the receiver fail."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from app.node import processes
from tests.chaos.run import run_chaos


async def main(tasks, seed, reports):
    folder = Path(tempfile.mkdtemp(prefix="pollrelay-chaos-"))
    print(f"Running {tasks} tasks in {folder}, which is kept if the run fails.\n", flush=True)
    reports.append(report := await run_chaos(tasks, seed, folder))
    print(report)
    if report.passed:
        shutil.rmtree(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--tasks", type=int, default=1000, help="how many tasks to post (default 1000)")
    parser.add_argument("--seed", type=int, default=1, help="picks the tasks and the faults (default 1)")
    arguments, reports = parser.parse_args(), []
    if arguments.tasks < 1:
        parser.error("--tasks must be 1 or more")
    processes.run(main(arguments.tasks, arguments.seed, reports))
    sys.exit(0 if reports and reports[0].passed else 1)
