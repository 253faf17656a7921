"""Requests from the templates and the manual, aimed at the simulator."""

import json
import re
from pathlib import Path

from app.providers import Catalogue

CATALOGUE = Catalogue()
NAMES = [template.id for template in CATALOGUE]
DOCS = Path(__file__).parents[2] / "docs"


def aimed_at(sim, request, path=None):
    """Only the origin changes, unless another path is given."""
    return request | {"targetUrl": sim.url + (path or re.sub(r"^https://[^/]+", "", request["targetUrl"]))}


def example(sim, name, path=None, **fields):
    return aimed_at(sim, CATALOGUE.require(name).example, path) | fields


def answering(kind, *bodies, status=200, headers=None):
    """Faults that make the simulator give these answers before its own."""
    return {kind: [{"status": status, "body": body, "headers": headers or {}} for body in bodies]}


def result(task):
    assert task["status"] == "completed", task["error"]
    return json.loads(task["result"]["body"])


def ending(task):
    return task["status"], task["errorCode"], task["error"]


def documented(page, heading):
    """The JSON blocks of one section of the manual."""
    section = (
        (DOCS / page).read_text(encoding="utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    )
    return [json.loads(block) for block in re.findall(r"(?s)```json\n(.*?)```", section)]
