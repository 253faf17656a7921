"""Polling a provider's job: when to ask, and what the answers mean."""
