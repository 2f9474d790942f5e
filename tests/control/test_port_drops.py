from tests.control.network import Network, ring


def drop(network, port, each_second, seconds):
    """Gives the warnings afterwards."""
    unsent = network["a"].counts.unsent
    for _ in range(seconds):
        unsent[port] = unsent.get(port, 10_000) + each_second
        network.run(1)
    return list(network.controller.counters.port_drops.warnings())


def test_a_link_that_fails_to_send_is_named_with_the_mend_until_it_has_long_stopped():
    network = Network(ring(controller={"stats_interval": 1, "lldp_interval": 0.25}))
    assert drop(network, 1, each_second=4, seconds=30) == []  # Old drops, and one for each measuring of the MTU.
    (warning,) = drop(network, 1, each_second=100, seconds=3)
    assert warning.startswith("link a -> b (port 1)")
    assert "run 'modprobe mpls_gso' on a" in warning
    assert drop(network, 1, each_second=0, seconds=5) == [warning]
    assert drop(network, 1, each_second=0, seconds=10) == []


def test_drops_on_a_hosts_port_are_not_blamed_on_labels():
    network = Network(ring(controller={"stats_interval": 1}))
    assert drop(network, 3, each_second=100, seconds=5) == []
