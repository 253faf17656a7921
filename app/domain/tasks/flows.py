"""Which tasks share their limits: those of one flow."""

from app.domain.formats import exact_json
from app.domain.formats.headers import names_a_credential
from app.domain.formats.urls import origin_of
from app.domain.safety.masking import url_credentials
from app.domain.safety.signatures import Signer
from app.domain.tasks.plan import Plan


def flow_id(signer: Signer, team_id: int, plan: Plan) -> int:
    """A keyed hash, so that the id of a flow reveals nothing about its credential."""
    if plan.flow_key is None:
        credentials = sorted(value for name, value in plan.headers.items() if names_a_credential(name))
        identity = [str(origin_of(plan.target_url)), *credentials, *url_credentials(plan.target_url)]
    else:
        identity = ["", plan.flow_key]
    return int.from_bytes(signer.digest("flow", exact_json.dump([team_id, identity]))[:8], signed=True)
