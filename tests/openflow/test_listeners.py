"""The controller listens as it is told, or ends with status 2 and the cause."""

import re
import resource
import socket
import subprocess
from pathlib import Path

import pytest

from tests.openflow.launching import DEADLINE, HELLO, LOOPBACK, connect

SERVERS = {"OpenFlow": ("--ofp-listen-host", "--ofp-tcp-listen-port"), "REST": ("--wsapi-host", "--wsapi-port")}


@pytest.fixture(scope="module")
def isolated():
    """Runs a command in a network namespace of its own, where it may not use the ports below 1024."""
    script = 'ip link set lo up && exec unshare --user "$@"'
    wrapper = ["unshare", "--map-root-user", "--net", "sh", "-c", script, "sh"]
    if subprocess.run([*wrapper, "true"], capture_output=True, check=False).returncode:
        pytest.skip("this user cannot make namespaces")
    return wrapper


@pytest.mark.parametrize("server", SERVERS)
def test_a_second_controller_on_a_port_ends_and_the_first_goes_on(framework, launch, server):
    first = launch().started()
    host_flag, port_flag = SERVERS[server]
    port = first.port if server == "OpenFlow" else first.rest_port
    assert launch({port_flag: port}).error() == (
        f"{server} cannot listen on 127.0.0.1:{port}: Address already in use; see {host_flag} and {port_flag}"
    )
    with connect(first.port) as switch:
        assert switch.recv(4) == HELLO
    assert first.get("/healthz")["framework"] == framework


def test_a_port_is_not_shared_with_a_program_that_offers_to(framework, launch):
    """Plain Ryu offers to. The state is left alone, since it may be that controller's."""
    with socket.create_server((LOOPBACK, 0), reuse_port=True) as other:
        manager = launch({"--ofp-tcp-listen-port": other.getsockname()[1]}, {"RINP_STATE": "state.db"})
        assert "Address already in use" in manager.error()
    assert not Path("state.db").exists()


@pytest.mark.parametrize(
    "how", [{"app": "os_ken.controller.ofp_handler"}, {"launcher": "os_ken.cmd.manager"}], ids=["app", "launcher"]
)
def test_a_taken_port_is_an_error_with_another_app_or_launcher(launch, how):
    with socket.create_server((LOOPBACK, 0)) as other:
        flags = {"--ofp-tcp-listen-port": other.getsockname()[1], "--wsapi-port": None}
        assert "Address already in use" in launch(flags, {"RINP_FRAMEWORK": "os-ken"}, **how).error()


def test_a_port_that_is_taken_during_start_up_is_an_error(framework, launch, isolated):
    manager = launch({"--ofp-tcp-listen-port": 7000, "--wsapi-port": 7000}, wrapper=isolated)
    assert manager.error().startswith("OpenFlow cannot listen on 127.0.0.1:7000: Address already in use")


@pytest.mark.parametrize("server", SERVERS)
@pytest.mark.parametrize(
    ("host", "port", "cause"),
    [
        (LOOPBACK, 80, "Permission denied"),
        (LOOPBACK, 70000, "there is no such port"),
        ("192.0.2.1", 7000, "Cannot assign requested address"),
        ("not an address", 7000, "Name or service not known|Temporary failure in name resolution"),
    ],
    ids=["privileged", "no port", "not its address", "no address"],
)
def test_an_address_that_cannot_be_used_is_named(framework, launch, isolated, server, host, port, cause):
    flags = dict(zip(SERVERS[server], (host, port), strict=True))
    manager = launch(flags, {"RINP_TOKEN": "secret"}, wrapper=isolated)
    assert re.match(f"{server} cannot listen on {host}:{port}: ({cause});", manager.error())


def test_the_default_is_both_ports_on_all_addresses(framework, launch, isolated):
    flags = dict.fromkeys(["--ofp-listen-host", "--ofp-tcp-listen-port", "--wsapi-port"])
    manager = launch(flags, wrapper=isolated).started()
    listening = re.findall(r"(\w{8}):(\w{4}) 0{8}:0{4} 0A", Path(f"/proc/{manager.process.pid}/net/tcp").read_text())
    everywhere = {int(port, 16): int(address, 16) == 0 for address, port in listening}
    assert everywhere == {6653: True, 6633: True, 8080: False}


def test_a_restart_binds_while_the_old_connections_are_still_closing(framework, launch):
    first = launch().started()
    with connect(first.port) as switch, connect(first.rest_port):
        assert switch.recv(4) == HELLO
        first.process.terminate()
        assert first.process.wait(DEADLINE) == 0
        second = launch({"--ofp-tcp-listen-port": first.port, "--wsapi-port": first.rest_port}).started()
    with connect(first.port) as switch:
        assert switch.recv(4) == HELLO
    assert second.get("/healthz")["framework"] == framework


def test_it_accepts_again_after_running_out_of_file_descriptors(framework, launch):
    manager = launch().started()
    with connect(manager.port) as first:
        assert first.recv(4) == HELLO
        limits = resource.prlimit(manager.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(manager.process.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        with connect(manager.port) as second:
            manager.wait_for_log("OpenFlow cannot accept a connection: Too many open files")
            resource.prlimit(manager.process.pid, resource.RLIMIT_NOFILE, limits)
            assert second.recv(4) == HELLO


def test_it_connects_to_the_switches_that_are_listed(framework, launch):
    with socket.create_server((LOOPBACK, 0)) as switch:
        switch.settimeout(DEADLINE)
        launch({"--ofp-switch-address-list": f"{LOOPBACK}:{switch.getsockname()[1]}"}).started()
        with switch.accept()[0] as connection:
            assert connection.recv(4) == HELLO
    error = launch({"--ofp-switch-address-list": LOOPBACK}).error()
    assert error == "--ofp-switch-address-list: '127.0.0.1' is not an IP address and a port"
