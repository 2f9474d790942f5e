"""What capacity each compute host should have. The solver runs in a child process, and nothing is changed."""

from rinp.api.live import Live
from rinp.api.routing import Routes
from rinp.control.service.provisioning import ProvisioningQuery, ProvisioningView

routes = Routes("Provisioning")


@routes.add("GET", "provisioning")
def get_provisioning(live: Live) -> ProvisioningView:
    """The latest advice for each pool of each compute host, from the traffic that was carried and refused."""
    return live.service.provisioning.get()


@routes.add("POST", "provisioning", status=202)
def start_provisioning(live: Live, query: ProvisioningQuery) -> ProvisioningView:
    """Work the advice out anew. While `solving` is true, the answer may still hold the one before."""
    return live.service.provisioning.start(query)
