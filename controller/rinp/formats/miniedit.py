"""The `.mn` files of MiniEdit, Mininet's editor."""

from collections import Counter
from contextlib import suppress
from ipaddress import IPv4Interface
from typing import Any

from rinp.formats.draft import Draft, Terminal, position
from rinp.formats.graphs import GraphReader
from rinp.formats.text import Document


def recognises(data: object) -> bool:
    if not isinstance(data, dict):
        return False
    links = data.get("links")
    first = links[0] if isinstance(links, list) and links else None
    return ("application" in data and "controllers" in data) or (
        isinstance(first, dict) and {"src", "dest", "opts"} <= first.keys()
    )


def read(data: dict[str, Any], document: Document) -> Draft:
    switches, hosts, links = (_items(data, key, document) for key in ("switches", "hosts", "links"))
    switch_named = {_name(item, "s"): item for item in switches}
    host_named = {_name(item, "h"): item for item in hosts}
    cables = [((str(link.get("src", "")), str(link.get("dest", ""))), link["opts"]) for link in links]
    degrees = Counter(end for ends, _ in cables for end in ends)

    # Mininet hands a delay to tc, which reads a bare number as microseconds.
    reader = GraphReader(document)
    draft = reader.draft
    draft.drawn, draft.latency_unit = True, "us"
    limited = []
    for ends, options in cables:
        host, switch = ends if ends[0] in host_named else ends[::-1]
        if host in host_named and switch in switch_named and degrees[host] == 1:
            draft.terminals.append(Terminal(host, switch, _address(host_named.pop(host)["opts"].get("ip"))))
            limited += [host] if options.get("bw") or options.get("delay") else []
        else:
            reader.edge(ends, options, False)
    for name, item in [*switch_named.items(), *host_named.items()]:
        place = position(item.get("x"), item.get("y"))
        reader.node(name, {"pos": (place[0], -place[1])} if place else {})  # On a screen, y runs down.
    document.warn_of(limited, "host", "left the bandwidth and delay of the access link unused for {}")
    document.warn_of(list(host_named), "host", "made a switch of {} without exactly one link to a switch")
    return draft


def _items(data: dict[str, Any], key: str, document: Document) -> list[dict[str, Any]]:
    items = data.get(key, [])
    if not isinstance(items, list) or not all(isinstance(x, dict) and isinstance(x.get("opts"), dict) for x in items):
        raise document.error(f"in a MiniEdit file, {key!r} must be a list of mappings that each have 'opts'")
    return items


def _name(item: dict[str, Any], prefix: str) -> str:
    return str(item["opts"].get("hostname") or f"{prefix}{item.get('number', '')}")


def _address(text: object) -> str | None:
    with suppress(ValueError):
        return str(IPv4Interface(str(text).strip()).ip)
    return None
