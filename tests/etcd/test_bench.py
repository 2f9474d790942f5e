import json

from tests.cli.commands import rinp


def test_the_quick_form_measures_set_ups_and_takeovers(capsys):
    status, output, _ = rinp(capsys, "bench", "standby", "--quick", "--json")
    rate, takeover = json.loads(output)
    assert (status, rate["at_least"], takeover["at_most"]) == (0, 0.5, 2)
    assert min(rate["value"], takeover["value"]) > 0
