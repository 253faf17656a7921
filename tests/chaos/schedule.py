"""The seeded order of faults. Each round holds every kind once."""

import asyncio
import random
from collections import Counter

from tests.chaos.cluster import LEASE_SECONDS, NODES
from tests.chaos.workload import SUBMIT_TIMEOUT
from tests.support.database_proxy import WRITES

_SECONDS_BETWEEN_FAULTS = (0.3, 1.5)


class Schedule:
    def __init__(self, cluster, seed):
        self._cluster, self._dice = cluster, random.Random(f"faults {seed}")
        self.played = Counter()

    async def play_round(self):
        cluster, dice = self._cluster, self._dice
        killed, paused, long_paused = dice.sample(range(NODES), 3)
        pause = LEASE_SECONDS + dice.uniform(1, 2)
        away = dice.uniform(0, 1), dice.uniform(0, 1)
        # A pause overlaps whatever follows it. A node cannot start without Postgres, so the rest take turns.
        faults = [
            ("kill", True, lambda: cluster.kill(killed)),
            ("pause past the lease", False, lambda: cluster.pause(paused, pause)),
            (
                "pause past timeout and lease",
                False,
                lambda: cluster.pause(long_paused, pause + SUBMIT_TIMEOUT),
            ),
            ("Postgres restart", True, lambda: cluster.restart_postgres(away[0], crash=False)),
            ("Postgres crash", True, lambda: cluster.restart_postgres(away[1], crash=True)),
        ]
        dice.shuffle(faults)
        for write in WRITES:
            cluster.proxy.lose_answer(write)
        async with asyncio.TaskGroup() as overlapping:
            for name, takes_its_turn, fault in faults:
                cluster.proxy.lose_answer(dice.choice(list(WRITES)))
                await asyncio.sleep(dice.uniform(*_SECONDS_BETWEEN_FAULTS))
                playing = overlapping.create_task(fault())
                if takes_its_turn:
                    await playing
                    await asyncio.sleep(LEASE_SECONDS)
                self.played[name] += 1
