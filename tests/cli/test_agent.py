import pytest

from tests.cli.commands import rinp


@pytest.mark.parametrize(
    ("secret", "flags", "words"),
    [
        ("", ["--capacity", 1], "set RINP_SECRET"),
        ("s", [], "give either --capacity"),
        ("s", ["--capacity", 1, "--function", "firewall=2"], "give either --capacity"),
        ("s", ["--capacity", 1, "--load-command", "true", "--no-load"], "give only one of"),
        ("s", ["--capacity", 1, "--load-metric", "jobs"], "go together"),
        ("s", ["--capacity", 1, "--load-full", 4], "only used with"),
        ("s", ["--capacity", 1, "--load-command", "true", "--load-full", "nan"], "must be a number above 0"),
        ("s", ["--capacity", 1], "there is no interface 'no-such-one'"),
    ],
)
def test_bad_flags_are_named(capsys, monkeypatch, secret, flags, words):
    monkeypatch.setenv("RINP_SECRET", secret)
    status, _, error = rinp(capsys, "agent", "--interface", "no-such-one", *flags)
    assert (status, words in error) == (2, True)
