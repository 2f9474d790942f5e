import os
import shutil

import pytest

from rinp.lab.etcd import Etcd


def pytest_runtest_setup(item):
    if not shutil.which("etcd"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("etcd is not installed; run: scripts/setup --test")


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    with Etcd(tmp_path_factory.mktemp("etcd")) as running:
        yield running


@pytest.fixture
def url(etcd, tmp_path):
    """A prefix for one test."""
    return etcd.url(tmp_path.name)
