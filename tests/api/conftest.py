import pytest

from tests.api.served import Served
from tests.control.network import ring


@pytest.fixture
def serve():
    """Starts servers, on the ring by default, and stops them after the test."""
    running = []

    def start(scenario=None, **options):
        running.append(Served(scenario or ring(), **options))
        return running[-1]

    yield start
    for served in running:
        served.close()


@pytest.fixture
def api(serve):
    return serve()
