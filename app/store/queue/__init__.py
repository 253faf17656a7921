"""The work queue: finding due steps, leasing them, and committing their outcomes."""
