"""Providers that cost nothing, and a webhook receiver: for tests, the demo and your own development."""

from app.simulator.job import Job, Phase
from app.simulator.ledger import Call, Callback
from app.simulator.receiver import Delivery, Receiver
from app.simulator.script import SCRIPT_HEADER, Fault, Script, ScriptError
from app.simulator.server import Simulator

__all__ = [
    "SCRIPT_HEADER",
    "Call",
    "Callback",
    "Delivery",
    "Fault",
    "Job",
    "Phase",
    "Receiver",
    "Script",
    "ScriptError",
    "Simulator",
]
