"""CSV link lists, and CSV demands as rows or as a matrix."""

from collections.abc import Collection

from rinp.formats.draft import Draft, Edge, Node, Traffic, direct_if_paired
from rinp.formats.table import Columns, Row, Table, has_columns, unit_of
from rinp.formats.text import Document

ENDS = {
    "from": "from source src origin ingress fromnode sourcenode node1 nodea sitea aend",
    "to": "to target dst dest destination egress tonode targetnode destinationnode node2 nodeb siteb bend zend",
}
RATE = "rate demand traffic volume value bandwidth bw mbps"
_LINKS = {**ENDS, "capacity": "capacity cap bandwidth bw speed linkspeed mbps", "directed": "directed oneway"}
_DEMANDS = {**ENDS, "rate": RATE, "name": "name id label", "work": "work", "function": "function"}
_YES, _NO = ("true", "yes", "y", "1", "x"), ("false", "no", "n", "0", "")


def read_links(document: Document, decimal_mark: str | None) -> Draft | None:
    """None if the text is no table of links."""
    table = Table.find(document, has_columns(_LINKS, "from", "to"), decimal_mark)
    table = table or _with_poor_header(document, _LINKS, "capacity", decimal_mark)
    if not table:
        return None
    if has_columns(_DEMANDS, "rate")(table.header.cells) and not has_columns(_LINKS, "capacity")(table.header.cells):
        message = "these look like demands: pass them with --demands, or call the column 'capacity' if they are links"
        raise document.error(message, table.header.line)
    table.name_columns(_LINKS, "from", "to")
    edges = []
    lines: dict[str, int] = {}
    for row, (capacity,) in zip(table.rows, table.amounts("capacity"), strict=True):
        source, target = table.text(row, "from", needed=True), table.text(row, "to", needed=True)
        directed = table.text(row, "directed").lower()
        if directed not in _YES + _NO:
            document.report(f"'directed' must be true or false, not {directed!r}", row.line)
        edges.append(Edge(source, target, capacity, directed in _YES, row.line))
        lines.setdefault(source, row.line)
        lines.setdefault(target, row.line)
    document.raise_problems()
    spellings: dict[str, str] = {}
    alike = [
        f"{first!r} and {name!r}" for name in lines if (first := spellings.setdefault(name.casefold(), name)) != name
    ]
    document.warn_of(alike, "pair", "kept apart {} of names that differ only in case")
    nodes = [Node(name, line=line) for name, line in lines.items()]
    return Draft(nodes, edges if table.has("directed") else direct_if_paired(edges, document))


def read_demands(document: Document, switches: Collection[str], decimal_mark: str | None) -> Draft | None:
    """None if the text is no table of demands."""
    folded = {switch.casefold() for switch in switches}

    def heads_matrix(cells: list[str]) -> bool:
        known = sum(cell.casefold() in folded for cell in cells[1:])
        return cells[0].casefold() not in folded and known > 0 and 2 * known >= sum(map(bool, cells[1:]))

    table = Table.find(document, has_columns(_DEMANDS, "from", "to"), decimal_mark)
    if not table and (table := Table.find(document, heads_matrix, decimal_mark)):
        return _read_matrix(table)
    if not (table := table or _with_poor_header(document, _DEMANDS, "rate", decimal_mark)):
        return None
    table.name_columns(_DEMANDS, "from", "to", "rate")
    draft = Draft()
    for row, (rate, work) in zip(table.rows, table.amounts("rate", "work", plain=["work"]), strict=True):
        source, target = table.text(row, "from", needed=True), table.text(row, "to", needed=True)
        if rate is None:
            document.report("'rate' is empty", row.line)
        name, function = table.text(row, "name"), table.text(row, "function")
        if source and target:
            draft.traffic.append(Traffic(source, target, rate or 0.0, name, row.line, work, function))
    return draft


def _read_matrix(table: Table) -> Draft:
    """Rows are sources and columns are targets. The corner may give a unit."""
    margin = min(next(index for index, cell in enumerate(row.cells) if cell) for row in [table.header, *table.rows])
    table.header, *table.rows = [Row(line, cells[margin:]) for line, cells in [table.header, *table.rows]]
    corner, *targets = table.header.cells
    table.check_widths()
    names = [f"the rate to {target!r}" for target in targets]
    rates = table.numbers([row.cells[1:] for row in table.rows], names, [unit_of(corner)] * len(targets))
    return Draft(
        traffic=[
            Traffic(row.cells[0], target, rate, None, row.line)
            for row, cells in zip(table.rows, rates, strict=True)
            for target, rate in zip(targets, cells, strict=False)
            if rate
        ]
    )


def _with_poor_header(document: Document, columns: Columns, third: str, decimal_mark: str | None) -> Table | None:
    """A table that starts right away with two names and a number, or one whose header lacks a column."""
    table = Table.find(document, lambda cells: len(cells) == 3 and cells[2][0].isdigit(), decimal_mark)
    above = document.text.split("\n", table.header.line)[: table.header.line - 1] if table else []
    if not table or any(line.strip() and not line.startswith("#") for line in above):
        tests = [has_columns(columns, name) for name in ("from", "to", third)]
        return Table.find(document, lambda cells: len(cells) > 1 and any(test(cells) for test in tests), decimal_mark)
    document.warn(f"has no header; read the columns as from, to and {third}")
    table.header, table.rows = Row(table.header.line, ["from", "to", third]), [table.header, *table.rows]
    return table
