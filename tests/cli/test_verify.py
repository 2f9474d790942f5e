"""rinp verify, against a real server."""

import json
from contextlib import suppress

from rinp.control.verification.search import Search
from rinp.pipeline.rules import IPV4, Rule, RuleKey, Table, exact
from tests.api.conftest import serve  # noqa: F401 - a fixture
from tests.cli.commands import rinp
from tests.control.network import ring

BYPASS = Rule(RuleKey(Table.PORTS, 500, exact(eth_type=IPV4, ip_dscp=10)), goto=Table.HOSTS)


def test_the_status_says_whether_the_tables_keep_the_policy(serve, capsys):  # noqa: F811
    api = serve(scenario=ring(controller={"audit_interval": 1e6}))
    status, output, _ = rinp(capsys, "verify", "--url", api.url)
    assert (status, output.startswith("Clean: ")) == (0, True)

    api.do(lambda network: network["a"].entries.update({BYPASS.key: BYPASS}))
    status, output, _ = rinp(capsys, "verify", "--url", api.url)
    assert status == 1
    assert "packet  udp 10.0.0.1:49152 -> 10.0.0." in output
    assert "table=0,priority=500,eth_type=0x0800,ip_dscp=10 actions=goto_table:20" in output

    api.do(lambda network: network.disconnect(network.dpids["a"]))
    status, output, _ = rinp(capsys, "verify", "--url", api.url, "--json")
    assert (status, json.loads(output)["unread"]) == (1, [{"switch": "a", "reason": "it is not connected"}])


def test_a_check_that_fails_is_an_error_and_the_next_one_runs(serve, capsys, monkeypatch):  # noqa: F811
    api = serve()
    api.do(lambda network: setattr(network, "exchange", _surviving(network.exchange)))
    with monkeypatch.context() as patch:
        patch.setattr(Search, "run", lambda _: 1 / 0)
        assert rinp(capsys, "verify", "--url", api.url)[::2] == (
            1,
            "error: the check did not finish; see the controller's log\n",
        )
    assert rinp(capsys, "verify", "--url", api.url)[0] == 0


def _surviving(exchange):
    """As the real loop does, go on after a task that raises."""

    def again():
        with suppress(ZeroDivisionError):
            exchange()

    return again
