"""What the API and the engine of one process share, with a share for each team: memory and subprocesses."""

from app.capacity.budget import MemoryBudget, OverBudget
from app.capacity.subprocesses import SubprocessDied, Subprocesses

__all__ = ["MemoryBudget", "OverBudget", "SubprocessDied", "Subprocesses"]
