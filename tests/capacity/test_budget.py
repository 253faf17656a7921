import asyncio
import random
from collections import Counter

import pytest

from app.capacity import MemoryBudget, OverBudget

SIZE, SHARE, SMALL = 6400, 2800, 100


async def settle():
    for _ in range(10):
        await asyncio.sleep(0)


class Holders:
    def __init__(self):
        self.budget, self.served, self.tasks = MemoryBudget(SIZE), [], {}

    async def ask(self, name, team, size):
        async def hold():
            async with self.budget.reserve(team, size):
                self.served.append(name)
                await asyncio.Event().wait()

        self.tasks[name] = asyncio.create_task(hold())
        await settle()

    async def end(self, *names):
        for name in names:
            self.tasks.pop(name).cancel()
        await settle()


@pytest.fixture
async def holders():
    holders = Holders()
    yield holders
    await holders.end(*holders.tasks)
    assert (holders.budget.held, holders.budget.waiting) == (0, 0)


async def test_one_team_leaves_room_for_others_and_for_its_own_small_bodies(holders):
    await holders.ask("huge", 1, 10 * SIZE)
    await holders.ask("next", 1, 500)
    await holders.ask("other team", 2, 10 * SIZE)
    await holders.ask("small", 1, SMALL)
    assert holders.served == ["huge", "other team", "small"]
    await holders.end("huge")
    assert holders.served[-1] == "next"


async def test_a_large_body_is_not_passed_by_later_ones(holders):
    for name, team, size in [("a", 1, 2000), ("b", 2, 2000), ("large", 3, SHARE), ("later", 4, 500)]:
        await holders.ask(name, team, size)
    assert holders.served == ["a", "b"]
    await holders.end("a")
    assert holders.served == ["a", "b", "large", "later"]


async def test_a_team_does_not_wait_for_the_whole_backlog_of_others(holders):
    for name in ["1a", "2a", "1b", "1c", "3a"]:
        await holders.ask(name, int(name[0]), SHARE)
    await holders.end("1a")
    await holders.end("1b")
    assert holders.served == ["1a", "2a", "1b", "3a"]


async def test_a_wait_that_is_too_long_is_refused(holders):
    await holders.ask("first", 1, SHARE)
    with pytest.raises(OverBudget):
        async with holders.budget.reserve(1, 500, longest_wait=0):
            pass
    async with holders.budget.reserve(2, 500, longest_wait=0):
        assert holders.budget.held == SHARE + 500


@pytest.mark.parametrize("seed", range(5))
async def test_nothing_is_overdrawn_or_leaked_whenever_callers_are_cancelled(seed):
    budget, chance, held = MemoryBudget(SIZE), random.Random(seed), Counter()

    async def use(team, size):
        async with budget.reserve(team, size):
            held[team] += size
            try:
                assert held[team] <= SIZE / 2 and held.total() <= SIZE
                for _ in range(chance.randrange(5)):
                    await asyncio.sleep(0)
            finally:
                held[team] -= size

    tasks = []
    for _ in range(500):
        tasks.append(asyncio.create_task(use(chance.randrange(4), chance.choice([0, SMALL, 900, SHARE]))))
        await asyncio.sleep(0)
        if chance.random() < 0.4:
            chance.choice(tasks[-8:]).cancel()
    await asyncio.wait(tasks)
    assert not [task.exception() for task in tasks if not task.cancelled() and task.exception()]
    assert (budget.held, budget.waiting) == (0, 0)
