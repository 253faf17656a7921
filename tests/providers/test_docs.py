"""The manual's tables say what the templates and the models say."""

import re
from pathlib import Path

import pytest

from app.domain.polling.config import PollConfig
from app.domain.tasks.provider_template import ProviderTemplate
from app.providers import Catalogue

ROOT = Path(__file__).parents[2]


def table(page, heading):
    """The rows of the first table under a heading."""
    section = (ROOT / "docs" / page).read_text(encoding="utf-8").partition(f"\n## {heading}\n")[2]
    return re.search(r"(?m)^\|.*\n\|-.*\n((?:\|.*\n)+)", section)[1].splitlines()


def row(*cells):
    return f"| {' | '.join(cells)} |"


def span(seconds):
    unit, size = next(
        pair for pair in (("h", 3600), ("min", 60), ("s", 1)) if seconds % pair[1] == 0 or pair[1] == 1
    )
    return f"{seconds / size:g} {unit}"


def summary(template):
    config, flow = template.poll_config, template.flow_control
    keys = [f"`{name}: {value}`" for name, value in template.example.get("headers", {}).items()]
    limits = [
        flow and flow.max_in_flight and f"{flow.max_in_flight} jobs",
        flow and flow.requests_per_second and f"{flow.requests_per_second:g} calls/s",
    ]
    return row(
        f"`{template.id}`",
        ", ".join(keys).replace("YOUR_KEY", "…") or "none",
        " to ".join(dict.fromkeys(map(span, (config.min_interval, config.max_interval or config.interval)))),
        ", ".join(filter(None, [config.callback and "callback", config.status_list and "list"])),
        span(config.max_duration),
        ", ".join(filter(None, limits)),
        "yes" if config.cancel else "",
        f"`{template.sdk}`" if template.sdk else "",
    )


def note(template):
    return row(f"`{template.id}`", template.name, template.description)


@pytest.mark.parametrize(("heading", "render"), [("Templates", summary), ("Notes", note)])
def test_the_provider_tables_are_true_to_the_templates(heading, render):
    assert table("providers.md", heading) == [render(template) for template in Catalogue()]


@pytest.mark.parametrize(
    ("page", "heading", "model"),
    [("poll-config.md", "Fields", PollConfig), ("providers.md", "Your own templates", ProviderTemplate)],
)
def test_a_reference_lists_every_field_and_no_other(page, heading, model):
    listed = [line.split("`")[1] for line in table(page, heading)]
    assert sorted(listed) == sorted(field.alias for field in model.model_fields.values())


def test_the_reference_gives_each_fields_real_default():
    shown = {line.split("`")[1]: line.split(" | ")[1] for line in table("poll-config.md", "Fields")}
    for field in PollConfig.model_fields.values():
        if field.is_required():
            expected = "required"
        elif field.default in (None, [], {}):
            expected = "none"
        else:
            expected = f"`{field.default!r}`".replace("'", '"').replace("False", "false")
        assert shown[field.alias] == expected, field.alias


def test_every_sdk_that_a_template_names_is_run_against_the_simulator():
    tests = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests/sdks").glob("test_*.py"))
    imported = set(re.findall(r"(?m)^    (?:from|import) (\w+)", tests))
    assert {template.sdk.replace("-", "_") for template in Catalogue() if template.sdk} == imported
