"""Connections to Postgres, the tables, and migrations."""
