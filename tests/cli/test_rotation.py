"""The manual's steps for changing a webhook secret, with verifiers that read only one `v1=`."""

import hmac

import pytest
from aiohttp import web

from app.domain.safety.signatures import new_webhook_secret
from app.simulator.wire import listen
from tests.support.relay import WEBHOOK_SECRET

NEW_SECRET = new_webhook_secret()


class StrictReceiver:
    """Takes submits and webhooks. It reads one signature, and tries each of its secrets on it."""

    def __init__(self, position):
        self.position, self.secrets, self.refused, self.signature_counts = position, [WEBHOOK_SECRET], [], []

    async def handle(self, request):
        at, *signatures = (
            part.partition("=")[2] for part in request.headers["X-AsyncQueue-Signature"].split(",")
        )
        self.signature_counts.append(len(signatures))
        signed = f"{at}.".encode() + await request.read()
        if signatures[self.position] in [
            hmac.digest(s.encode(), signed, "sha256").hex() for s in self.secrets
        ]:
            return web.json_response({})
        self.refused.append(request.path)
        return web.json_response({}, status=401)

    def request(self, **fields):
        return {
            "targetUrl": f"{self.url}/submit",
            "body": {"n": 1},
            "onCompleteUrl": f"{self.url}/hook",
        } | fields

    async def check_all_passes(self, relay):
        task = await relay.delivered(await relay.create(self.request()))
        assert (task["result"]["statusCode"], task["webhook"]["attempts"], self.refused) == (200, 1, [])


@pytest.fixture(params=[0, -1], ids=["first", "last"])
async def strict(request):
    receiver, app = StrictReceiver(request.param), web.Application()
    app.router.add_post("/{path}", receiver.handle)
    runner, receiver.url = await listen(app, "127.0.0.1", 0)
    yield receiver
    await runner.cleanup()


async def test_a_receiver_that_tries_both_secrets_refuses_nothing(admin, relay, strict, folder):
    (folder / "new-secret").write_text(f"{NEW_SECRET}\r\n")
    strict.secrets = [WEBHOOK_SECRET, NEW_SECRET]
    await strict.check_all_passes(relay)

    rotated = await admin("secrets", "rotate", "--from-file", "new-secret", "--no-overlap")
    assert rotated.out == f"{NEW_SECRET}\n" and "POLLRELAY_WEBHOOK_SECRET" in rotated.err
    await strict.check_all_passes(relay)

    strict.secrets = [NEW_SECRET]
    await strict.check_all_passes(relay)
    assert set(strict.signature_counts) == {1}


async def test_a_receiver_with_one_secret_loses_no_webhook_and_its_submits_need_a_retry(admin, relay, strict):
    new = (await admin("secrets", "rotate", "--no-overlap")).out.strip()
    plain, waits = [await relay.create(strict.request(waitForSignal=waits)) for waits in (False, True)]
    plain, waits = [
        await relay.until(task, lambda t: t["webhook"] and t["webhook"]["attempts"], skip=False)
        for task in (plain, waits)
    ]
    assert (plain["status"], plain["result"]["statusCode"]) == ("completed", 401)
    assert (waits["errorCode"], strict.refused.count("/submit")) == ("submit_rejected", 2)

    strict.secrets = [new]

    for task in (plain, waits):
        assert (await relay.delivered(task))["webhook"]["status"] == "delivered"
    again = (await relay.post(plain, "retry")).json()["task"]
    assert (await relay.ended(again))["result"]["statusCode"] == 200


async def test_the_overlap_of_a_changed_setting_can_be_ended_for_good(admin, start_relay, strict):
    relay = await start_relay()
    early = await admin("secrets", "end-overlap", webhook_secret=NEW_SECRET)
    assert early.out == "No old secret was signing.\n" and "begins a new overlap" in early.err
    await start_relay(role="api", webhook_secret=NEW_SECRET)
    strict.secrets = [WEBHOOK_SECRET, NEW_SECRET]
    await strict.check_all_passes(relay)

    ended = await admin("secrets", "end-overlap", webhook_secret=NEW_SECRET)
    assert (ended.out, ended.err) == ("The old secret has stopped signing.\n", "")

    await start_relay(role="api", webhook_secret=NEW_SECRET)
    strict.secrets = [NEW_SECRET]
    await strict.check_all_passes(relay)
    assert strict.signature_counts == [2, 2, 1, 1]


async def test_ending_an_overlap_leaves_other_teams_alone(admin, relay):
    teams = relay.node.store.teams
    await relay.new_team("acme")
    for team in ("default", "acme"):
        await teams.rotate_secret(team)

    await admin("secrets", "end-overlap", "--team", "acme")

    assert [len(await teams.webhook_secrets(await teams.id_of(team))) for team in ("default", "acme")] == [
        2,
        1,
    ]
    assert 'Did you mean "acme"?' in (await admin("secrets", "end-overlap", "--team", "acne")).refusal


async def test_a_bad_secret_is_refused_and_not_repeated(admin, folder):
    (folder / "short").write_text("whsec_c2hvcnQ=")
    for given, words in (
        ("short", "16 bytes"),
        (NEW_SECRET, "name of a file"),
        ("missing", "cannot be read"),
    ):
        refusal = (await admin("secrets", "rotate", "--from-file", given)).refusal
        assert words in refusal and "c2hvcnQ" not in refusal and NEW_SECRET not in refusal
