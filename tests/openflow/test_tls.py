"""TLS is served in full, or the controller does not start."""

import os
import signal
import socket
import ssl
import struct
import subprocess
from contextlib import closing
from http.client import HTTPSConnection

import pytest

from tests.openflow.launching import DEADLINE, HELLO, LOOPBACK, certificate, connect

KEY, CERT, AUTHORITY, PORT = "--ctl-privkey", "--ctl-cert", "--ca-certs", "--ofp-ssl-listen-port"
NOT_A_PAIR = "expected a PEM certificate and its unencrypted key"


@pytest.fixture
def flags(launch):
    """Flags that work, and the files that they name."""
    for name in "own", "switch":
        certificate(name)
    subprocess.run(
        ["openssl", "pkey", "-in", "own.key", "-aes128", "-passout", "pass:word", "-out", "encrypted.key"], check=True
    )
    with socket.create_server((LOOPBACK, 0)) as free:
        return {KEY: "own.key", CERT: "own.pem", AUTHORITY: "switch.pem", PORT: free.getsockname()[1]}


def greeting(port, name=None, ciphers=None):
    """The first bytes that a switch with this certificate is sent: none if it is turned away."""
    client = ssl.create_default_context(cafile="own.pem")
    client.check_hostname = False
    if name:
        client.load_cert_chain(f"{name}.pem", f"{name}.key")
    if ciphers:
        client.maximum_version = ssl.TLSVersion.TLSv1_2
        client.set_ciphers(ciphers)
    try:
        with connect(port) as plain, client.wrap_socket(plain) as secure:
            return secure.recv(4)
    except (ssl.SSLError, ConnectionResetError):
        return b""


def test_only_switches_with_a_trusted_certificate_are_greeted(framework, launch, flags):
    manager = launch(flags).started()
    assert [greeting(flags[PORT], name) for name in ("switch", None, "own", "switch")] == [HELLO, b"", b"", HELLO]
    manager.wait_for_log("the TLS handshake with 127.0.0.1 failed")
    assert "Traceback" not in manager.log


def reset_before_it_is_accepted(manager, port):
    """A load balancer's health check can do this."""
    manager.process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, manager.process.pid, os.WSTOPPED)
    with connect(port) as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # Closing sends a reset.
    manager.process.send_signal(signal.SIGCONT)


def test_switches_are_greeted_after_a_connection_was_reset(framework, launch, flags):
    manager = launch(flags).started()
    reset_before_it_is_accepted(manager, flags[PORT])
    assert greeting(flags[PORT], "switch") == HELLO
    assert "Traceback" not in manager.log


def test_rest_answers_after_a_connection_was_reset(launch, flags):
    manager = launch(environment={"RINP_TLS_CERT": "own.pem", "RINP_TLS_KEY": "own.key"}).started()
    reset_before_it_is_accepted(manager, manager.rest_port)
    trust = ssl.create_default_context(cafile="own.pem")
    trust.check_hostname = False
    with closing(HTTPSConnection(LOOPBACK, manager.rest_port, context=trust, timeout=DEADLINE)) as rest:
        rest.request("GET", "/healthz")
        assert rest.getresponse().status == 200


def test_os_kens_cipher_list_is_applied(launch, flags):
    allowed, other = "ECDHE-ECDSA-AES256-GCM-SHA384", "ECDHE-ECDSA-AES128-GCM-SHA256"
    os_ken = {"RINP_FRAMEWORK": "os-ken"}
    assert "needs --ctl-privkey and --ctl-cert as well as --ciphers" in launch({"--ciphers": allowed}, os_ken).error()
    assert "expected an OpenSSL cipher list" in launch({**flags, "--ciphers": "unheard-of"}, os_ken).error()
    launch({**flags, AUTHORITY: None, "--ciphers": allowed}, os_ken).started()
    assert [greeting(flags[PORT], ciphers=each) for each in (allowed, other)] == [HELLO, b""]


@pytest.mark.parametrize(
    ("given", "missing"),
    [
        ([KEY], [CERT]),
        ([CERT], [KEY]),
        ([AUTHORITY], [KEY, CERT]),
        ([PORT], [KEY, CERT]),
        ([KEY, AUTHORITY, PORT], [CERT]),
    ],
    ids=" ".join,
)
def test_some_of_the_flags_are_not_enough(framework, launch, flags, given, missing):
    error = launch({flag: flags[flag] for flag in given}).error()
    assert error == f"TLS for OpenFlow needs {' and '.join(missing)} as well as {' and '.join(given)}"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({KEY: "absent.key"}, "cannot use --ctl-privkey 'absent.key': No such file or directory"),
        ({CERT: "."}, "cannot use --ctl-cert '.': Is a directory"),
        ({AUTHORITY: ""}, "cannot use --ca-certs '': No such file or directory"),
        ({AUTHORITY: "own.key"}, "cannot use --ca-certs 'own.key': expected PEM certificates"),
        ({KEY: "switch.key"}, f"cannot use --ctl-privkey 'switch.key' and --ctl-cert 'own.pem': {NOT_A_PAIR}"),
        ({KEY: "encrypted.key"}, NOT_A_PAIR),
        ({PORT: None}, "with TLS, name the port with --ofp-ssl-listen-port"),
    ],
    ids=["absent", "folder", "empty", "no authority", "wrong key", "encrypted", "plain port"],
)
def test_flags_that_cannot_give_tls_are_named(framework, launch, flags, changes, words):
    assert words in launch(flags | changes).error()


def test_it_does_not_connect_to_switches_in_plain_text_when_tls_is_asked_for(framework, launch, flags):
    with socket.create_server((LOOPBACK, 0)) as switch:
        manager = launch({**flags, "--ofp-switch-address-list": f"{LOOPBACK}:{switch.getsockname()[1]}"})
        assert "--ofp-switch-address-list connects without TLS" in manager.error()


@pytest.mark.parametrize(
    ("environment", "error"),
    [
        ({"RINP_TLS_KEY": "own.key"}, "RINP_TLS_KEY is set without RINP_TLS_CERT; set both"),
        ({"RINP_TLS_CERT": "own.pem"}, f"cannot use own.pem for TLS: {NOT_A_PAIR}"),
        ({"RINP_TLS_CERT": "absent.pem"}, "cannot use absent.pem for TLS: No such file or directory"),
    ],
    ids=["key", "certificate", "absent"],
)
def test_rest_does_not_fall_back_to_plain_text(launch, flags, environment, error):
    assert launch(environment=environment).error() == error
