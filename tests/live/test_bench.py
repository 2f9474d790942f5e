import json

import pytest

from tests.cli.commands import rinp

pytestmark = pytest.mark.live


def test_the_quick_form_measures_first_packets_and_loses_none(capsys):
    status, output, _ = rinp(capsys, "bench", "first-packet", "--quick", "--json")
    measures = json.loads(output)
    assert (status, [each["at_most"] for each in measures]) == (0, [None, None, 2.5])
    assert min(each["value"] for each in measures) > 0
