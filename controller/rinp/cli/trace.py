"""rinp trace"""

import re
from typing import Annotated

import typer

from rinp.cli.client import DEFAULT_URL, AsJson, Client, Json, Url, say, show_json, spell_labels, spell_match
from rinp.cli.tables import table
from rinp.formats.text import printable
from rinp.model.errors import InputError, suggest


def command(
    source: Annotated[str, typer.Argument(metavar="SRC", help="The sender's address or name.", show_default=False)],
    target: Annotated[str, typer.Argument(metavar="DST", help="The receiver's.", show_default=False)],
    protocol: Annotated[str, typer.Argument(metavar="[PROTOCOL]", help="tcp, udp, sctp, icmp or a number.")] = "icmp",
    port: Annotated[
        int | None, typer.Argument(metavar="[PORT]", help="The destination port.", show_default=False)
    ] = None,
    src_port: Annotated[
        int | None, typer.Option(metavar="PORT", help="By default, that of the newest flow that fits.")
    ] = None,
    ingress: Annotated[
        str | None, typer.Option(metavar="SWITCH", help="Where it comes in. By default, where SRC is.")
    ] = None,
    bucket: Annotated[int, typer.Option(metavar="0..63", help="Stands for its hash where a demand is split.")] = 0,
    rules: Annotated[bool, typer.Option("--rules", help="List each rule that it meets.")] = False,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
    vlan: Annotated[int | None, typer.Option(metavar="ID", help="Its VLAN. By default, that of SRC.")] = None,
    via: Annotated[str | None, typer.Option(metavar="ADDRESS", help="The router that it is sent to.")] = None,
) -> None:
    """Follow a packet through the installed rules, switch by switch. No such packet is sent.

    Example: rinp trace seattle newyork udp 5004
    """
    client = Client(url)
    src, dst = _addresses(client, source, target)
    ports = {"dst_port": port, "src_port": src_port}
    trace = client.get(
        "trace", src=src, dst=dst, protocol=protocol, **ports, ingress=ingress, bucket=bucket, vlan=vlan, via=via
    )
    if as_json:
        show_json(trace)
        return
    say(spell_match(trace["packet"]) + (f", in flow {trace['flow']}" if trace["flow"] else ""))
    say(trace["owed"]["text"], "")
    rows = [_row(hop) for hop in trace["hops"]]
    header, *lines = table(["SWITCH", "IN", "LABELS IN", "OUT", "LABELS OUT", ""], rows, right=(1, 3)).split("\n")
    print(header)
    for line, hop in zip(lines, trace["hops"], strict=True):
        say(line, *(map(_rule, hop["rules"]) if rules else ()))
    outcome = {"delivered": "Delivered", "dropped": "Dropped", "controller": "Sent to the controller"}[trace["outcome"]]
    say("", outcome + (f": {trace['reason']}." if trace["reason"] else "."))
    if trace["legend"]:
        say("", *(f"{label} is {meaning}" for label, meaning in trace["legend"].items()))


def _addresses(client: Client, *hosts: str) -> list[str]:
    named = [host for host in hosts if not re.fullmatch(r"\d+(\.\d+)+|[\da-fA-F.]*:[\da-fA-F:.]*", host)]
    topology = client.get("topology") if named else {"hosts": [], "compute": []}
    known = {
        host["name"]: host["ip"] for host in topology["hosts"] + topology["compute"] if host["name"] and host["ip"]
    }
    for name in named:
        if any(host["name"] == name and host.get("ports") for host in topology["compute"]):
            raise InputError(printable(f"{name} is an inline appliance, which has no address"))
        if name not in known:
            raise InputError(printable(f"no host named {name!r} has been found{suggest(name, known)}"))
    return [known.get(host, host) for host in hosts]


def _row(hop: Json) -> list[str]:
    arriving = str(hop["in_port"]), spell_labels(hop["labels_in"])
    leaving = str(hop["out_port"] or "-"), spell_labels(hop["labels_out"])
    return [hop["switch"], *arriving, *leaving, f"to compute host {hop['compute']} and back" if hop["compute"] else ""]


def _rule(rule: Json) -> str:
    match = ",".join(f"{name}={value}" for name, value in rule["match"].items()) or "anything"
    return f"    {rule['table']} {rule['priority']}: {match} => {', '.join(rule['actions']) or 'drop'}"
