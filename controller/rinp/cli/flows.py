"""rinp flows"""

import sys
from collections.abc import Iterator
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlsplit

import typer

from rinp.cli.client import (
    DEFAULT_URL,
    AsJson,
    Client,
    Json,
    Url,
    age,
    number,
    say,
    show_json,
    spell_labels,
    spell_match,
    spell_route,
)
from rinp.cli.tables import table
from rinp.model.errors import InputError


def _filter(summary: str, metavar: str) -> Any:
    return typer.Option(help=summary, metavar=metavar, show_default=False, rich_help_panel="Filters")


def command(
    flow: Annotated[
        int | None, typer.Argument(metavar="[ID]", min=0, help="Explain this one flow.", show_default=False)
    ] = None,
    refused: Annotated[bool, typer.Option("--refused", help="List the latest refusals, with their reasons.")] = False,
    name: Annotated[str | None, _filter("Of this class or standing demand.", "CLASS")] = None,
    src: Annotated[str | None, _filter("From this address or prefix.", "IP")] = None,
    dst: Annotated[str | None, _filter("To this address or prefix.", "IP")] = None,
    search: Annotated[str | None, _filter("With all these words in the name, match, ends or state.", "WORDS")] = None,
    via: Annotated[str | None, _filter("Through this compute host, switch, or link A:B.", "WHAT")] = None,
    state: Annotated[str | None, _filter("active, installing or failed.", "WHICH")] = None,
    limit: Annotated[int, typer.Option(min=0, metavar="N", help="The most to list; 0 lists all.")] = 100,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """List a running controller's flows or refusals, or say where one flow goes and why."""
    client = Client(url)
    filters = {"name": name, "src": src, "dst": dst, "search": search, "via": via, "state": state}
    if flow is not None and (refused or any(filters.values())):
        raise InputError("a flow's id takes no filter, and no --refused")
    if refused and (via or state):
        raise InputError("a refused flow has no route and no state; leave out --via and --state")
    if flow is not None:
        (show_json if as_json else _explain)(client.get(f"flows/{flow}"))
        return
    page = _fetch(client, "refusals" if refused else "flows", filters, limit or sys.maxsize)
    if as_json:
        show_json(page)
    elif not page["items"]:
        print(f"no {'refusals' if refused else 'flows'}" + " pass the filters" * any(filters.values()), file=sys.stderr)
    else:
        print(_refusals(page["items"], client.get("status")["time"]) if refused else _flows(page["items"]))
    if page.get("next"):
        print(f"there are more than {limit}; --limit 0 lists all", file=sys.stderr)


def _fetch(client: Client, path: str, filters: Json, limit: int) -> Json:
    page = client.get(path, **filters, limit=limit)
    items = page["items"]
    while page.get("next") and len(items) < limit:
        page = client.get(path, **dict(parse_qsl(urlsplit(page["next"]).query)) | {"limit": limit - len(items)})
        items += page["items"]
    return {**page, "items": items}


def _flows(flows: list[Json]) -> str:
    rows = []
    for flow in flows:
        first, *more = [spell_route(route) for route in flow["routes"]] or [flow["reason"] or ""]
        rates = number(flow["rate"]), number(flow["measured"])
        rows.append([str(flow["id"]), flow["name"] or "-", spell_match(flow["match"]), *rates, _state(flow), first])
        rows += [[""] * 6 + [route] for route in more]
        rows += [[""] * 6 + [note] for note in _overlaps(flow)]
    return table(["ID", "NAME", "MATCH", "MBIT/S", "MEASURED", "STATE", "ROUTE"], rows, right=(0, 3, 4))


def _overlaps(flow: Json) -> Iterator[str]:
    if flow["replaces_class"]:
        yield f"replaces the chain of {flow['replaces_class']}"
    if flow["yields_to_classes"]:
        yield f"except packets of {', '.join(flow['yields_to_classes'])}"


def _refusals(refusals: list[Json], now: float) -> str:
    rows = [
        [age(now - each["time"]), each["name"] or "-", spell_match(each["match"]), number(each["rate"]), each["detail"]]
        for each in refusals
    ]
    return table(["AGO", "CLASS", "MATCH", "MBIT/S", "REASON"], rows, right=(0, 3))


def _explain(flow: Json) -> None:
    measured = "" if flow["measured"] is None else f", {number(flow['measured'])} measured"
    rates = f"{number(flow['rate'])} Mbit/s{measured}"
    rates += f", within {flow['max_latency']}" if flow["max_latency"] else ""
    rates += f", priority {flow['priority']}" if flow.get("priority") else ""
    say(f"Flow {flow['id']}: {spell_match(flow['match'])}, {rates}, {_state(flow)}", "", flow["why"], *flow["notes"])
    for title, route in [*(("Route", route) for route in flow["routes"]), ("Replies", flow["reply"])]:
        if route:
            say("", f"{title:<9}{spell_route(route)}", f"Labels   {', then '.join(map(spell_labels, route['labels']))}")
    say(*(f"         {label} is {meaning}" for label, meaning in flow["legend"].items()))
    if flow["prices"]:
        rows = [[each["resource"], number(each["amount"]), number(each["price"])] for each in flow["prices"]]
        print("\n" + table(["HOLDS", "AMOUNT", "PRICE NOW"], rows, right=(1, 2)))


def _state(flow: Json) -> str:
    return "bypassed" if flow["bypassed"] else str(flow["state"])
