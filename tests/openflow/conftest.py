from importlib.util import find_spec

import pytest

from tests.openflow.launching import Manager


@pytest.fixture(params=["ryu", "os-ken"])
def framework(request, monkeypatch):
    if not find_spec(request.param.replace("-", "_")):
        pytest.skip(f"{request.param} is not installed")
    monkeypatch.setenv("RINP_FRAMEWORK", request.param)
    return request.param


@pytest.fixture
def launch(tmp_path, tmp_path_factory, monkeypatch):
    """Starts managers, which work in `tmp_path` as the test does, and end with the test."""
    monkeypatch.chdir(tmp_path)
    managers = []

    def start(flags=None, environment=None, **more):
        managers.append(Manager(tmp_path_factory.mktemp("manager"), flags or {}, environment or {}, **more))
        return managers[-1]

    yield start
    for manager in managers:
        manager.process.kill()
        manager.process.wait()
