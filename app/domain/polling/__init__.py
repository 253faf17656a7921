"""How a job is polled: the config, the calls, what an answer means, and when to ask again."""
