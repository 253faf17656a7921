"""What the watchdog runs: stops the server in the given folder unless a process still uses it."""

import sys
from pathlib import Path

from app.store.embedded.cluster import Cluster

if __name__ == "__main__":
    cluster = Cluster(Path(sys.argv[1]))
    with cluster.control():
        cluster.stop_if_unused()
