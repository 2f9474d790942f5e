"""Which of a file's entries are links, and which are the two directions of one link."""

from collections import Counter, defaultdict

from rinp.formats.draft import Edge
from rinp.formats.text import Document


def as_links(edges: list[Edge], document: Document, drawn: bool) -> list[Edge]:
    """One edge for each link, with `directed` true or false."""
    links = _join_arcs(_settle_unsaid(edges, document), document)
    if drawn:
        # Editors draw an arrow unless they are told not to.
        arcs = {(link.source, link.target) for link in links if link.directed}
        lone = [f"{link.source} -> {link.target}" for link in links if link.directed and link[1::-1] not in arcs]
        document.warn_of(lone, "arrow", "read {} as one-way (--two-way reads every link as two-way)")
    return links


def _settle_unsaid(edges: list[Edge], document: Document) -> list[Edge]:
    """A list in which at least half of the links come both ways is a list of directions."""
    times = Counter((edge.source, edge.target) for edge in edges if edge.directed is None)
    paired = Counter({ends: min(count, times[ends[::-1]]) for ends, count in times.items()})
    both_ways = paired.total() // 2
    if both_ways < times.total() - paired.total():
        names = [f"{a}:{b}" for (a, b), count in paired.items() if count and a < b]
        document.warn_of(names, "pair", "kept both entries, as parallel links, for {} listed both ways")
        paired.clear()
    settled, single = [], []
    for edge in edges:
        if edge.directed is None:
            paired[edge.source, edge.target] -= 1
            edge = edge._replace(directed=paired[edge.source, edge.target] >= 0)
            single += [] if edge.directed else [f"{edge.source}:{edge.target}"]
        settled.append(edge)
    if len(single) < times.total():
        how_many = "most links are" if single else "every link is"
        document.warn(f"{how_many} listed both ways; read the two entries as the directions of one link")
        document.warn_of(single, "link", "read {} listed one way only as two-way too")
    return settled


def _join_arcs(edges: list[Edge], document: Document) -> list[Edge]:
    """Make one two-way link of each pair of opposite arcs with equal capacity."""
    joined: list[Edge] = []
    uneven = []
    waiting: defaultdict[tuple[str, str, float], list[int]] = defaultdict(list)
    for edge in edges:
        if edge.directed and (opposite := waiting.get((edge.target, edge.source, edge.capacity or 0))):
            first = joined[index := opposite.pop(0)]
            latencies = {each.latency for each in (first, edge) if each.latency is not None}
            uneven += [f"{first.source}:{first.target}"] if len(latencies) > 1 else []
            joined[index] = first._replace(directed=False, latency=max(latencies, default=None))
            continue
        if edge.directed:
            waiting[edge.source, edge.target, edge.capacity or 0].append(len(joined))
        joined.append(edge)
    document.warn_of(uneven, "link", "took the higher latency for {} whose directions differ in it")
    return joined
