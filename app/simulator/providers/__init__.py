"""Every simulated provider, written from its wire contract and never from the relay's templates."""

from app.simulator.providers import apify, clouds, gateways, hosts, images, language, plain, video
from app.simulator.providers.plain import links

PROVIDERS = {
    provider.name: provider
    for group in (plain, hosts, apify, video, images, gateways, language, clouds)
    for provider in group.PROVIDERS
}

__all__ = ["PROVIDERS", "links"]
