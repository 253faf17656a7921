"""The templates, and a team's figures."""

import json

from tests.api.support import CONFIG, assert_fits, problems, refusal
from tests.support.requests import fal_task, generic_task


async def test_a_template_is_shown_in_any_letter_case_and_a_wrong_name_gets_the_nearest(api):
    async with api.client_with(None) as anyone:
        listed = (await anyone.get("/v1/providers")).json()
        one = (await anyone.get("/v1/providers/FAL")).json()
        wrong = await anyone.get("/v1/providers/replicat")

    assert_fits(listed, "ProviderList")
    assert one["provider"]["id"] == "fal" and one["provider"] in listed["providers"]
    assert '"replicate"' in refusal(wrong, 404, "provider_not_found")


async def test_an_operators_template_is_listed_with_its_secrets_masked(start_relay, tmp_path):
    secret = "own-secret-0123456789"
    template = {
        "name": "Own",
        "description": "Ours.",
        "headers": {"X-Tenant": secret},
        "pollConfig": CONFIG
        | {"headers": {"X-Tenant": secret}, "resultUrlTemplate": f"/result?key={secret}"},
    }
    (folder := tmp_path / "templates").mkdir()
    (folder / "own.json").write_text(json.dumps(template))
    api = await start_relay(role="api", providers_dir=folder)

    shown = (await api.client.get("/v1/providers/own")).json()["provider"]

    assert shown["headers"] == {"X-Tenant": "***"}
    assert secret not in json.dumps(shown)


async def test_stats_count_a_days_tasks_unless_since_says_otherwise(relay, sim, receiver):
    receiver.faults = [410]
    old, first, second = [await relay.run(fal_task(sim)) for _ in range(3)]
    await relay.delivered(await relay.create(generic_task(sim, {"fail": "No."}, onCompleteUrl=receiver.url)))
    await relay.create(fal_task(sim, delayUntil="2999-01-01"))
    change = "UPDATE pollrelay.tasks SET {} WHERE id = %s"
    await relay.sql(change.format("created_at = created_at - interval '25 hours'"), old["id"])
    for task, seconds in ((first, 10), (second, 30)):
        await relay.sql(change.format(f"started_at = completed_at - interval '{seconds} s'"), task["id"])

    stats = (await relay.client.get("/v1/stats")).json()

    assert_fits(stats, "Stats")
    assert {s: n for s, n in stats["byStatus"].items() if n} == {"completed": 2, "failed": 1, "delayed": 1}
    assert {name: tally["total"] for name, tally in stats["byProvider"].items()} == {"fal": 3, "(none)": 1}
    assert stats["durations"] == {"median": 20_000, "p95": 29_000, "max": 30_000}
    assert sum(sum(bucket["byStatus"].values()) for bucket in stats["byTime"]) == stats["total"] == 4
    assert stats["unfinished"] == {"delayed": 1, "pending": 0, "processing": 0, "polling": 0, "waiting": 0}
    assert stats["webhooks"] == {"pending": 0, "retrying": 0, "failed": 1}
    assert (await relay.client.get("/v1/stats?since=2020-01-01")).json()["total"] == 5


async def test_stats_of_nothing_are_zeros_and_a_bad_time_is_refused(api):
    stats = (await api.client.get("/v1/stats")).json()

    assert_fits(stats, "Stats")
    assert (stats["total"], stats["durations"], stats["byProvider"]) == (0, None, {})
    assert "ISO 8601" in problems(await api.client.get("/v1/stats?since=soon"))["since"]
