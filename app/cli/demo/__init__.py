"""`pollrelay demo`: a relay, the simulator and a receiver on scratch data."""

from app.cli.demo.run import run_demo

__all__ = ["run_demo"]
