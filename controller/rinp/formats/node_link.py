"""NetworkX graphs, their node-link JSON (also TopoHub's form), and the edge lists that NetworkX writes."""

import ast
import re
from collections.abc import Mapping
from typing import Any

from rinp.formats.draft import Draft, Node, Traffic, truth
from rinp.formats.graphs import GraphReader, looks_meaningful
from rinp.formats.sheets import DEMANDS
from rinp.formats.table import meaning_of
from rinp.formats.text import Document
from rinp.formats.units import RATE

EDGE_WITH_DATA = re.compile(r"^[ \t]*([^\s#]+)[ \t]+([^\s:]+)[ \t]+(\{(?:'.*)?\})[ \t]*$", re.MULTILINE)
_DEMAND_KEYS = ("demands", "demand", "traffic", "traffic_matrix", "demand_matrix")
_LONGEST_LINE = 10_000


def recognises(data: object) -> bool:
    return isinstance(data, dict) and "version" not in data and "nodes" in data


def read(data: dict[str, Any], document: Document) -> Draft:
    rest = dict(data)
    nodes, edges = rest.pop("nodes"), rest.pop("edges" if "edges" in rest else "links", [])
    if isinstance(nodes, list):
        nodes = [{"id": item} if isinstance(item, str | int) else item for item in nodes]
    if not all(isinstance(items, list) and all(isinstance(item, dict) for item in items) for items in (nodes, edges)):
        raise document.error("'nodes' and 'edges' must be lists of mappings; a scenario file needs 'version: 1'")
    directed = True if truth(rest.pop("directed", False)) else False if truth(rest.get("multigraph")) else None
    graph = dict(rest.pop("graph")) if isinstance(rest.get("graph"), dict) else {}
    demands = _pop_demands(rest) or _pop_demands(graph)
    lists = [key for key, value in rest.items() if value and isinstance(value, list | dict)]
    reader = GraphReader(document, {key: value for key, value in (graph | rest).items() if value and key not in lists})
    reader.draft.unused.update(dict.fromkeys(map(repr, lists)))

    ends = [(item.get("source", item.get("from")), item.get("target", item.get("to"))) for item in edges]
    # D3 gives nodes no id, and names them by their name or by their place in the list.
    by_place = all(isinstance(end, int) for pair in ends for end in pair)
    for place, item in enumerate(nodes):
        reader.node(item.get("id", place if by_place else item.get("name")), item)
    for pair, item in zip(ends, edges, strict=True):
        reader.edge(pair, item, directed)
    reader.draft.traffic = traffic(demands, document, reader.draft) if demands else []
    return reader.draft


def read_networkx(graph: Any, document: Document) -> Draft:
    """A graph's nodes keep their keys as names, so that callers find them again in a plan."""
    attributes = dict(graph.graph)
    demands = _pop_demands(attributes)
    reader = GraphReader(document, attributes)
    for key, attributes in graph.nodes(data=True):
        reader.node(key, attributes, labelled=False)
    for source, target, attributes in graph.edges(data=True):
        reader.edge((source, target), attributes, graph.is_directed())
    reader.draft.traffic = traffic(demands, document, reader.draft) if demands else []
    return reader.draft


def read_edge_list(document: Document) -> Draft:
    """Lines such as `a b {'capacity': 10}`."""
    reader = GraphReader(document)
    for line, text in enumerate(document.text.split("\n"), 1):
        if not text.strip() or text.lstrip().startswith("#"):
            continue
        found = EDGE_WITH_DATA.fullmatch(text) if len(text) < _LONGEST_LINE else None
        try:
            # With NumPy 2, NetworkX writes such numbers as np.float64(10.0).
            attributes = ast.literal_eval(re.sub(r"\bnp\.\w+\(", "(", found[3])) if found else None
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            attributes = None
        if found and isinstance(attributes, dict):
            reader.edge((found[1], found[2]), attributes, None, line)
        else:
            document.report("expected two names and their attributes, as in: a b {'capacity': 10}", line)
    reader.draft.nodes = [Node(name) for name in reader.draft.ends()]
    return reader.draft


def _pop_demands(data: dict[Any, Any]) -> Any:
    for key in _DEMAND_KEYS:
        value = data.get(key)
        value = value.tolist() if hasattr(value, "tolist") else value  # type: ignore[union-attr]
        if isinstance(value, Mapping | list | tuple) or (key == "demands" and value):
            del data[key]
            if value:
                return value
    return None


def traffic(given: object, document: Document, draft: Draft) -> list[Traffic]:
    """Demands as a mapping, a square matrix in the order of the draft's nodes, or a list of items or triples."""
    if isinstance(given, Mapping):
        return _from_mapping(given, document)
    if not isinstance(given, list | tuple):
        raise document.error("demands must be a list, or map each source to a mapping of targets to rates")
    size = len(draft.nodes)
    square = len(given) == size and all(isinstance(row, list | tuple) and len(row) == size for row in given)
    if square and (size != 3 or not any(row[index] for index, row in enumerate(given))):
        ids = [node.id for node in draft.nodes]
        cells = {(ids[a], ids[b]): rate for a, row in enumerate(given) for b, rate in enumerate(row) if rate}
        return _from_mapping(cells, document)
    return [_from_item(item, f"demands[{index}]", document, draft) for index, item in enumerate(given)]


def _from_item(item: object, where: str, document: Document, draft: Draft) -> Traffic:
    if isinstance(item, list | tuple) and len(item) == 3:
        item = dict(zip(("from", "to", "rate"), item, strict=True))
    found: dict[str, Any] = {}
    unit = 1.0
    for key, value in item.items() if isinstance(item, Mapping) else ():
        column, rest = meaning_of(str(key), DEMANDS)
        stated = RATE.size(str(value) if column == "unit" else rest)
        if column and column not in found and (stated or not (rest or column == "unit")):
            found[column], unit = value, stated or unit
        elif column or looks_meaningful(str(key)) or isinstance(value, list | dict):
            draft.unused[f"{key!r} on demands"] = None
    if any(found.get(column) is None for column in ("from", "to", "rate")):
        raise document.error(f"{where} needs 'source', 'target' and 'rate'")
    rate = document.amount(found["rate"], f"the rate of {where}", None, unit) or 0.0
    work = document.amount(found.get("work"), f"the work of {where}")
    name, function = (None if found.get(key) is None else str(found[key]) for key in ("name", "function"))
    return Traffic(str(found["from"]), str(found["to"]), rate, name, None, work, function)


def _from_mapping(rows: Mapping[Any, Any], document: Document) -> list[Traffic]:
    """`{source: {target: rate}}` or `{(source, target): rate}`."""
    cells = []
    for key, row in rows.items():
        if isinstance(row, Mapping):
            cells += [(key, target, rate) for target, rate in row.items()]
        elif isinstance(key, tuple) and len(key) == 2:
            cells.append((key[0], key[1], row))
        else:
            raise document.error(f"the demands of {key!r} must be a mapping of targets to rates")
    return [
        Traffic(str(source), str(target), document.amount(rate, f"the rate from {source} to {target}") or 0.0)
        for source, target, rate in cells
    ]
