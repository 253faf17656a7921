"""Puts one node together and runs it."""
