"""A task from its request to its views: creating, checking, resuming and showing it."""
