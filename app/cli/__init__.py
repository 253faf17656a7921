"""The `pollrelay` command."""
