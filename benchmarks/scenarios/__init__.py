"""Each scenario takes a scale, where 1 is its full size, and yields its figures."""

from collections.abc import AsyncIterator, Callable

from benchmarks.rig.report import Figure
from benchmarks.scenarios import bodies, cost, fairness, files, history, latency, polling, queue, steady

SCENARIOS: dict[str, Callable[[float], AsyncIterator[Figure]]] = {
    "peers": cost.peers,
    "cost": cost.cost,
    "polling": polling.polling,
    "snapshot": polling.snapshot,
    "webhook": latency.webhook,
    "create": latency.create,
    "history": history.history,
    "queue": queue.queue,
    "idle": latency.idle,
    "fairness": fairness.fairness,
    "files": files.files,
    "files-s3": files.files_s3,
    "bodies": bodies.bodies,
    "steady": steady.steady,
}
# `peers` includes it.
ONLY_BY_NAME = {"cost"}
