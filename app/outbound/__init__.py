"""Every HTTP call that leaves the relay."""

from app.outbound.calls import Call, CallFailed, Failure
from app.outbound.client import Outbound
from app.outbound.forms import encode_form
from app.outbound.replies import Download, Reply

__all__ = ["Call", "CallFailed", "Download", "Failure", "Outbound", "Reply", "encode_form"]
