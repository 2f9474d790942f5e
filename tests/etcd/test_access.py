"""Addresses, TLS and passwords."""

import socket
import subprocess

import pytest

from rinp.etcd.address import Address, is_etcd
from rinp.etcd.election import Election
from rinp.etcd.gateway import EtcdError, span
from rinp.lab.etcd import Etcd
from rinp.model.errors import InputError
from tests.etcd.support import Writer, gateway
from tests.openflow.launching import Manager

PASSWORD = "p@ss/word:42"


def test_an_address_may_have_several_members_and_a_password_that_it_never_shows():
    address = Address.parse(f"etcd://me:{PASSWORD}@one,[::1]:12379/site/a/", {})
    assert (address.endpoints, address.password) == ((("one", 2379), ("::1", 12379)), PASSWORD)
    assert (str(address), PASSWORD in repr(address)) == ("etcd://one:2379,[::1]:12379/site/a", False)
    assert [is_etcd(each) for each in ("etcd:/x", "http://x/y", "etcd.db", ":memory:")] == [True, True, False, False]


@pytest.mark.parametrize(
    ("text", "environment", "words"),
    [
        ("etcd://me:secret@one:2379", {}, "lacks a prefix"),
        ("etcd://me:secret@one:port/rinp", {}, "must have the form"),
        ("etcd://one,/rinp", {}, "must have the form"),
        ("etcd://one/rinp?password=secret", {}, "must have the form"),
        ("http://one:2379/rinp", {}, "must have the form"),
        ("etcd://one/rinp", {"RINP_ETCD_PASSWORD": "secret"}, "a user and a password"),
        ("etcd://one/rinp", {"RINP_ETCD_KEY": "key.pem"}, "without RINP_ETCD_CERT"),
        ("etcd://one/rinp", {"RINP_ETCD_CA": "absent.pem"}, "absent.pem: No such file"),
    ],
)
def test_a_wrong_address_is_explained(text, environment, words):
    with pytest.raises(InputError, match=words) as error:
        Address.parse(text, environment)
    assert "secret" not in str(error.value)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """With TLS, client certificates, and a user who may use one prefix."""
    folder = tmp_path_factory.mktemp("guarded")
    pem, key = str(folder / "etcd.pem"), str(folder / "etcd.key")
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-days", "1", "-subj", "/O=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", pem], check=True, capture_output=True)
    flags = [f"--cert-file={pem}", f"--key-file={key}", f"--trusted-ca-file={pem}", "--client-cert-auth"]
    files = {"RINP_ETCD_CA": pem, "RINP_ETCD_CERT": pem, "RINP_ETCD_KEY": key}
    with Etcd(folder, flags=[*flags, "--bcrypt-cost=4"], environment=files) as etcd:
        for name in "root", "rinp":
            etcd.call("auth/user/add", {"name": name, "password": PASSWORD})
            etcd.call("auth/role/add", {"name": name})
            etcd.call("auth/user/grant", {"user": name, "role": name})
        etcd.call("auth/role/grant", {"name": "rinp", "perm": {"permType": "READWRITE", **span("/rinp/")}})
        etcd.call("auth/enable", {})
        etcd.environment |= {"RINP_ETCD_USER": "rinp", "RINP_ETCD_PASSWORD": PASSWORD}
        yield etcd


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"RINP_ETCD_PASSWORD": "guess"}, "check RINP_ETCD_USER and RINP_ETCD_PASSWORD"),
        ({"RINP_ETCD_USER": "", "RINP_ETCD_PASSWORD": ""}, "etcd refuses: .*RINP_ETCD_USER"),
        ({"RINP_ETCD_CA": ""}, "not trusted .* RINP_ETCD_CA"),
        ({"RINP_ETCD_CERT": "", "RINP_ETCD_KEY": ""}, "RINP_ETCD_CERT"),
        ({"RINP_ETCD_CA": "", "RINP_ETCD_CERT": "", "RINP_ETCD_KEY": ""}, "if it has TLS, use etcds://"),
    ],
)
def test_what_etcd_does_not_accept_is_named(guarded, changes, words):
    with pytest.raises(EtcdError, match=words):
        Election(gateway(guarded.url(), guarded.environment | changes)).look()


def test_a_controller_leads_through_tls_with_a_password_and_after_etcd_restarts(guarded, tmp_path):
    """The state has a record that it cannot follow, so it takes over by a restore."""
    writer = Writer(guarded.url(), guarded.environment)
    writer.write({("novelty", "1"): "1", ("controller", "drains"): '[["switch", "a", null]]'})
    writer.election.resign()
    manager = Manager(tmp_path, {}, guarded.environment | {"RINP_STATE": guarded.url()})

    def leads():
        try:
            return manager.get("/healthz")["role"] == "leader"
        except OSError:
            return False

    try:
        manager.wait_for(leads, "it to lead")
        guarded.kill()
        manager.wait_for_log("etcd cannot be used")
        guarded.start()
        manager.wait_for(leads, "it to lead again")
        assert manager.get("/api/v1/drains")["items"][0]["target"] == "a"
        assert PASSWORD not in manager.log + str(manager.get("/api/v1/status"))
    finally:
        manager.process.kill()


def test_a_controller_does_not_start_without_etcd_or_without_the_right_to_its_prefix(guarded, tmp_path_factory):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        nowhere = f"127.0.0.1:{unused.getsockname()[1]}"
        cases = {
            f"cannot reach etcd at {nowhere}: Connection refused": {"RINP_STATE": f"etcd://me:{PASSWORD}@{nowhere}/a"},
            "readwrite on the prefix /other/": guarded.environment | {"RINP_STATE": guarded.url("other")},
        }
        managers = {words: Manager(tmp_path_factory.mktemp("start"), {}, each) for words, each in cases.items()}
        for words, manager in managers.items():
            assert words in manager.error()
            assert PASSWORD not in manager.log
