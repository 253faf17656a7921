import pytest

# Once in the default suite, and once with the other SDKs.
pytestmark = pytest.mark.parametrize("group", ["default", pytest.param("sdks", marks=pytest.mark.sdks)])


@pytest.fixture
def fal(sim, monkeypatch, group):
    import fal_client

    # The client has no base URL option, and its host variables force https.
    monkeypatch.setattr(fal_client.client, "QUEUE_URL_FORMAT", sim.url + "/")
    return fal_client.SyncClient(key="id:secret")


def test_fal_client_finishes_a_job(sim, fal):
    result = fal.submit("fal-ai/flux/dev", {"prompt": "A sunset"}).get()
    assert result["images"][0]["url"] == sim.jobs[0].link("png")
    assert [call.kind for call in sim.calls] == ["submit", "poll", "poll", "result"]


def test_fal_client_asks_for_a_callback_that_holds_the_result(sim, fal, first_delivery):
    sim.script(seconds=0)
    handle = fal.submit("fal-ai/flux/dev", {}, webhook_url=sim.receiver.url + "/a?b=c&d")
    delivery = first_delivery()
    assert (delivery.path, delivery.event["payload"]) == ("/_simulator/webhook/a?b=c&d", handle.get())


def test_fal_client_raises_a_failures_message(sim, fal):
    from fal_client import FalClientHTTPError

    sim.script(polls=1, fail="The prompt is too long")
    with pytest.raises(FalClientHTTPError, match="The prompt is too long"):
        fal.submit("fal-ai/flux/dev", {}).get()


def test_fal_client_cancels_a_queued_job(sim, fal):
    sim.script(queued=True)
    handle = fal.submit("fal-ai/flux/dev", {})
    assert handle.status().position == 0
    handle.cancel()
    assert sim.jobs[0].cancelled
