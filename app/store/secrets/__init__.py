"""Encryption at rest, and what it protects: teams' secrets and stored credentials."""
