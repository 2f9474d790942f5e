"""rinp verify"""

import typer

from rinp.cli.client import DEFAULT_URL, FAILED, AsJson, Client, Json, Url, say, show_json, spell_match

_PATIENCE = 330.0
"""Seconds. The controller gives up sooner."""


def command(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Read every switch's tables, and check that no packet can skip a step, loop or be lost. Nothing is changed.

    The exit status is 1 if a packet can, or if a switch cannot be read.
    """
    result = Client(url, _PATIENCE).get("verification")
    if as_json:
        show_json(result)
    else:
        for finding in result["findings"]:
            say(*_finding(finding), "")
        for each in result["differences"]:
            say(f"{each['kind'].capitalize()} on {each['switch']}: {each['rule']}")
        for each in result["unread"]:
            say(f"Switch {each['switch']} could not be read: {each['reason']}.")
        if not result["complete"]:
            say("The time ran out before every packet was tried.")
        say(
            f"{'Clean' if result['clean'] else 'Not clean'}: {result['packets']:,} packets were followed through "
            f"{result['rules']:,} rules on {result['switches']} switches in {result['seconds']:.1f} s."
        )
    if not result["clean"]:
        raise typer.Exit(FAILED)


def _finding(finding: Json) -> list[str]:
    packet = spell_match(finding["packet"])
    packet += " (a fragment)" * (finding["packet"].get("src_port") == finding["packet"].get("dst_port") == 0)
    packet += "".join(f", {name}={value}" for name, value in finding["fields"].items())
    packet += f", in flow {finding['flow']}" if finding["flow"] else ""
    entry = f"port {finding['in_port']} of {finding['ingress']}"
    origin = ", not sent by the controller" * finding["unexpected"]
    return [
        f"{finding['kind'].replace('-', ' ').capitalize()}: {finding['detail']}.",
        f"  packet  {packet}",
        f"  enters  {entry}" + ", on its way to or from a compute host" * finding["under_way"],
        f"  path    {' > '.join(finding['path'])}",
        f"  rule    on {finding['switch']}{origin}: {finding['rule'] or 'none matches'}",
    ]
