"""rinp status"""

from collections.abc import Iterator

from rinp.cli.client import DEFAULT_URL, AsJson, Client, Json, Url, age, number, say, show_json
from rinp.cli.tables import table
from rinp.formats.text import counted, printable

_BUSIEST = 5
_MOST_NAMED = 10


def command(url: Url = DEFAULT_URL, as_json: AsJson = False) -> None:
    """Show the state of a running controller: what is down or drained, its flows, its plan, and where the load is."""
    client = Client(url)
    status, topology = client.get("status"), client.get("topology")
    if as_json:
        show_json(status | {"topology": topology})
        return
    say(f"rinp {status['version']} under {status['framework']} at {client.url}, up for {age(status['uptime'])}", "")
    say(*(f"{name:<10}{text}" for name, text in [*_role(status, client), *_summary(status, topology)]))
    if controllers := status.get("controllers"):
        names = "url", "role", "switches", "lag", "release", "scenario"
        cells = [[printable(str(each[name])) for name in names] for each in controllers]
        print("\n" + table(["CONTROLLER", "ROLE", "SWITCHES", "LAG (s)", "RELEASE", "SCENARIO"], cells, right=(2, 3)))
    if topology["compute"]:
        header = "COMPUTE HOST", "AT", "RESERVED", "CAPACITY", "USE", "STATE"
        rows = [[host["name"], host["at"], *_load(host), _state(host)] for host in topology["compute"]]
        print("\n" + table(header, rows, right=(2, 3, 4)))
    used = [link for link in topology["links"] if link["reserved"] or link["unclassified"]]
    used.sort(key=lambda link: -(link["reserved"] + link["unclassified"]) / link["capacity"])
    if used:
        rows = [[f"{link['from']} -> {link['to']}", *_load(link), number(link["measured"])] for link in used[:_BUSIEST]]
        print("\n" + table(["BUSIEST LINKS (Mbit/s)", "RESERVED", "CAPACITY", "USE", "MEASURED"], rows, range(1, 5)))


def _role(status: Json, client: Client) -> Iterator[tuple[str, str]]:
    if client.asked != client.url:
        yield "Role", f"{client.asked} is a standby, and this is the answer of its leader"
    elif status.get("controllers"):
        yield "Role", "leader" if status["role"] == "leader" else "standby; it led until it lost etcd"


def _summary(status: Json, topology: Json) -> Iterator[tuple[str, str]]:
    links = [(":".join(sorted([link["from"], link["to"]])), link) for link in topology["links"]]
    cables = {(name, link["lane"]) for name, link in links}
    sizes = len(topology["switches"]), len(cables), len(topology["hosts"]), len(topology["compute"])
    yield "Network", ", ".join(map(counted, sizes, ["switch", "link", "host", "compute host"]))
    things = [*((each["name"], each) for each in topology["switches"] + topology["compute"]), *links]
    unknown = dict.fromkeys(name for name, thing in things if not thing.get("confirmed", True))
    if unknown:
        yield "Unknown", f"{_names(list(unknown))}, as a switch has not connected since the start"
    failed = [name for name, thing in things if not thing.get("up", True) and name not in unknown]
    if down := [each["name"] for each in topology["absent"]] + failed:
        yield "Down", _names(down)
    if drained := [name for name, thing in things if thing["drained"]]:
        yield "Drained", _names(drained)
    yield "Flows", ", ".join(f"{count:,} {state}" for state, count in status["flows"].items() if count) or "none"
    causes = ", ".join(f"{count:,} {cause}" for cause, count in status["refused"].items())
    yield (
        "Decided",
        f"{status['admitted']:,} admitted, {sum(status['refused'].values()):,} refused"
        + (f" ({causes}); `rinp flows --refused` says why" if causes else ""),
    )
    yield "Delay", "unbounded, as a link is full" if status["delay"] is None else number(status["delay"])
    if worst := status["worst_cut"]:
        yield "Worst cut", f"{worst['cut']}, which takes {worst['from']} -> {worst['to']} to {worst['utilization']:.0%}"
    yield "Plan", _plan(status["plan"], status["time"]) if status["plan"] else "none yet"
    yield from (("Warning", text) for text in status["warnings"])


def _plan(plan: Json, now: float) -> str:
    text = f"number {plan['id']}, {age(now - plan['time'])} ago"
    if plan["moves"]:
        delays = f"from {number(plan['current_delay'])} to {number(plan['proposed_delay'])}"
        text += f", takes the delay {delays} by moving {counted(plan['moves'], 'flow')}"
    return f"{text}; {'applied' if plan['applied'] else plan['note']}" + (
        f"; not all traffic fits: {plan['reason'].splitlines()[0]}" if plan["reason"] else ""
    )


def _names(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _load(thing: Json) -> list[str]:
    share = (thing["reserved"] + thing.get("unclassified", 0)) / thing["capacity"] if thing["capacity"] else 0
    return [number(thing["reserved"]), number(thing["capacity"]), f"{share:.0%}"]


def _state(host: Json) -> str:
    if not host["up"]:
        return f"down: {host['fault']}"
    state = "drained" if host["drained"] else "busy" if host.get("busy") else "up"
    return state if host.get("load") is None else f"{state}, load {host['load']:.0%}"
