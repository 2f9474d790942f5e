"""The part of the switches' tables that one packet could meet."""

from collections.abc import Callable, Iterable, Mapping

from rinp.control.switches.mirror import Mirror
from rinp.pipeline.rules import Entry, Key, Rule
from rinp.pipeline.selector import Selector

EntryPace = Callable[[Iterable[Entry]], Iterable[Entry]]
"""Passes entries on, and may let the controller run between them."""


def tables_for(packet: Selector, mirrors: Mapping[int, Mirror], pace: EntryPace) -> dict[int, dict[Key, Entry]]:
    """As they are at this call. No rule rewrites addresses, protocol or ports, so rules for others are left out."""
    fixed = {name: value for name, value, _ in packet.fields() if name not in ("eth_type", "vlan_vid")}
    held = {dpid: [*mirror.entries.values(), *mirror.policy.installed.values()] for dpid, mirror in mirrors.items()}
    tables: dict[int, dict[Key, Entry]] = {dpid: {} for dpid in held}
    placed = (entry for dpid in held for entry in held[dpid])
    owners = (dpid for dpid in held for _ in held[dpid])
    for dpid, entry in zip(owners, pace(placed), strict=True):
        match = entry.key.match if isinstance(entry, Rule) else ()
        if all(fixed[name] & mask == value for name, value, mask in match if name in fixed):
            tables[dpid][entry.key] = entry
    return tables
