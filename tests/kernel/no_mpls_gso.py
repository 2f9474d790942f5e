"""A kernel that cannot segment labelled TCP, as when mpls_gso is a module that nobody has loaded."""

import pytest

from rinp.lab import wait_for
from tests.kernel.guest import PATIENCE, check_tcp, guest_lab, warnings


@pytest.fixture(scope="module")
def lab():
    with guest_lab("no_mpls_gso") as lab:
        yield lab


def test_plain_tcp_needs_no_module(lab):
    with lab.traffic.connect("a", "b", 81, PATIENCE) as connection:
        check_tcp(lab, connection)
    assert warnings(lab) == []


def test_tcp_through_a_chain_brings_a_warning_with_the_mend(lab):
    with lab.traffic.connect("a", "b", 80, PATIENCE) as connection:
        found = wait_for(lambda: connection.echo(200_000) and warnings(lab), "a warning", 3 * PATIENCE)
    assert len(found) == 1
    assert found[0].startswith("link s1 -> s2")
    assert "run 'modprobe mpls_gso' on s1" in found[0]
