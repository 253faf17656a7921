"""What the API and the engine of one process use together, with a share for each team."""

from app.capacity.budget import MemoryBudget, OverBudget
from app.capacity.spools import Spool, Spools
from app.capacity.subprocesses import SubprocessDied, Subprocesses

__all__ = ["MemoryBudget", "OverBudget", "Spool", "Spools", "SubprocessDied", "Subprocesses"]
