import os
from contextlib import suppress

import pytest

from rinp.lab.system import missing_prerequisites

LOG_LINES = 60


def pytest_runtest_setup(item):
    if problems := missing_prerequisites():
        reason = "live tests cannot run: " + "; ".join(problems)
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module", autouse=True)
def ahead_of_other_tests():
    """Test traffic is sent and counted in this process, which a solver in another test must not stall."""
    usual = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, usual - 10)
    yield
    os.setpriority(os.PRIO_PROCESS, 0, usual)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A failure shows the end of the controller's log, which goes when the lab does."""
    report = yield
    lab = getattr(item, "funcargs", {}).get("lab")
    if report.failed and lab and lab.controller.log.exists():
        lines = lab.controller.log.read_text(errors="replace").splitlines()
        report.sections.append(("controller log", "\n".join(lines[-LOG_LINES:])))
    return report
