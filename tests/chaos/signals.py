"""The checks of callbacks and signals, and the resumes that collect those which came too late."""

import asyncio
import json
import re
from typing import NamedTuple

from tests.chaos.workload import Kind

_SIGNATURE_DIGITS = 32


class Ending(NamedTuple):
    status: str
    error: str | None
    result: object

    @classmethod
    def of(cls, task):
        body = (task["result"] or {}).get("body")
        is_completed = task["status"] == "completed"
        return cls(task["status"], task["error"], json.loads(body) if is_completed and body else None)


def promised_endings(orders, callbacks):
    """By order, the ending that the relay promised when it first answered a signal or callback with 200."""
    taken = {each.tag: each for each in reversed(callbacks) if each.status == 200}
    promised = {}
    for order in orders:
        if order.signal_taken_at:
            signal = order.signal
            promised[order] = Ending(signal["status"], signal.get("error"), signal.get("result"))
        elif order.kind is Kind.WAITS_FOR_CALLBACK and order.tag in taken:
            promised[order] = Ending("completed", None, json.loads(taken[order.tag].body))
    return promised


async def read_endings(client, orders):
    answers = await asyncio.gather(*(client.send("GET", f"/v1/tasks/{order.id}") for order in orders))
    return {order: Ending.of(answer["task"]) for order, (_, answer) in zip(orders, answers, strict=True)}


def needs_resume(task):
    return task["status"] != "completed" and task["errorCode"] != "provider_failed"


def lost_signals(run):
    for order, promised in run.promised_endings.items():
        if (ending := run.last_endings[order]) != promised:
            yield f"{order.tag} was promised {promised}, and has {ending}"


def overlooked_signals(run):
    """Only a signal that comes after the time for it has run out may need a resume."""
    for order, task in run.ended():
        if order.kind is Kind.WAITS_FOR_SIGNAL and order.signal_taken_at and task["status"] == "timeout":
            spare = run.submits[order.tag][-1].at + order.request["maxWaitTime"] - order.signal_taken_at
            if spare > 0:
                yield f"{order.tag} timed out, though its signal was taken with {spare:.2f} s to spare"


def repeats_that_counted(run):
    for order in run.orders:
        if order.kind in (Kind.WAITS_FOR_SIGNAL, Kind.WAITS_FOR_CALLBACK, Kind.POLLS_UNTIL_SIGNAL):
            if (arrivals := run.arrivals.get(order.id, 0)) > 1:
                yield f"{order.tag} has {arrivals} signals or callbacks on its timeline"
            if order.signal and "repeat" in str(run.last_endings.get(order)):
                yield f"{order.tag} ended with its second signal"


def refused_callbacks(run):
    for each in run.callbacks:
        if each.status not in (200, 503, "lost", "no_answer", None):
            yield f"A callback of {each.tag} got {each.status}"


def callback_secrets_in_logs(run):
    """A secret starts with its task's id, so its end is what must stay hidden."""
    secrets = [each.url for each in run.callbacks] + [each for order in run.orders for each in order.secrets]
    signatures = {secret[-_SIGNATURE_DIGITS:] for secret in secrets}
    for name, log in run.logs.items():
        for digits in re.findall(f"[0-9a-f]{{{_SIGNATURE_DIGITS},}}", log):
            if digits[-_SIGNATURE_DIGITS:] in signatures:
                yield f"{name} holds {digits}"


CHECKS = (lost_signals, overlooked_signals, repeats_that_counted, refused_callbacks, callback_secrets_in_logs)
