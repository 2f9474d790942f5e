"""Lists of links and of demands, a row for each: CSV, or separated by spaces."""

import re

from rinp.formats.draft import Draft, Edge, Node, Traffic, truth
from rinp.formats.graphs import CAPACITY, DISTANCE, LATENCY
from rinp.formats.table import SEPARATORS, Columns, Row, Table, has_columns, is_comment, meaning_of
from rinp.formats.text import Document
from rinp.formats.units import LENGTH, RATE, TIME, scaled

ENDS = {
    "from": "from source src origin ingress fromnode fromnodeid sourcenode node1 nodea sitea aend",
    "to": "to target dst dest destination egress tonode tonodeid targetnode destinationnode"
    " node2 nodeb siteb bend zend",
}
RATES = "rate demand traffic volume value bandwidth bw mbps"
DEMANDS = {**ENDS, "rate": RATES, "unit": "unit units", "name": "name id label", "work": "work", "function": "function"}
_LINKS = {
    **ENDS,
    "capacity": CAPACITY.replace("linkspeedraw", "mbps"),
    "unit": "unit units",
    "directed": "directed oneway",
    "latency": LATENCY,
    "length": DISTANCE,
}


def read_links(document: Document, decimal_mark: str | None, headed: bool) -> Draft | None:
    """None if the text is no table of links with a full header or, unless `headed`, with a poor one."""
    if not (table := _find(document, _LINKS, "capacity", decimal_mark, headed)):
        return None
    if has_columns(DEMANDS, "rate")(table.header.cells) and not has_columns(_LINKS, "capacity")(table.header.cells):
        message = "these look like demands: pass them with --demands, or call the column 'capacity' if they are links"
        raise document.error(message, table.header.line)
    table.name_columns(_LINKS, "from", "to")
    draft = Draft()
    lines: dict[str, int] = {}
    for row, (capacity, latency, length) in zip(
        table.rows, table.decimals_in("capacity", "latency", "length"), strict=True
    ):
        source, target = table.text(row, "from", needed=True), table.text(row, "to", needed=True)
        directed = truth(table.text(row, "directed"))
        if directed is None:
            document.report(f"'directed' must be true or false, not {table.text(row, 'directed')!r}", row.line)
        edge = Edge(
            source,
            target,
            table.amount(row, "capacity", capacity),
            directed if table.has("directed") else None,
            row.line,
        )
        if time := TIME.measure(latency):
            edge = edge.with_latency(time.number, time.unit or table.unit("latency"))
        elif latency:
            draft.unused[f"the latency {latency!r} on line {row.line}"] = None
        if distance := LENGTH.measure(length):
            edge = edge._replace(length=scaled(distance.number, distance.unit or table.unit("length") or 1.0))
        draft.edges.append(edge)
        lines.setdefault(source, row.line)
        lines.setdefault(target, row.line)
    document.raise_problems()
    spellings: dict[str, str] = {}
    alike = [
        f"{first!r} and {name!r}" for name in lines if (first := spellings.setdefault(name.casefold(), name)) != name
    ]
    document.warn_of(alike, "pair", "kept apart {} of names that differ only in case")
    draft.nodes = [Node(name, line=line) for name, line in lines.items()]
    return draft


def read_demands(document: Document, decimal_mark: str | None, headed: bool) -> Draft | None:
    """None if the text is no table of demands with a full header or, unless `headed`, with a poor one."""
    if not (table := _find(document, DEMANDS, "rate", decimal_mark, headed)):
        return None
    table.name_columns(DEMANDS, "from", "to", "rate")
    draft = Draft()
    for row, (rate, work) in zip(table.rows, table.amounts("rate", "work", plain=["work"]), strict=True):
        source, target = table.text(row, "from", needed=True), table.text(row, "to", needed=True)
        if rate is None:
            document.report("'rate' is empty", row.line)
        name, function = table.text(row, "name"), table.text(row, "function")
        if source and target:
            draft.traffic.append(Traffic(source, target, rate or 0.0, name, row.line, work, function))
    return draft


def _find(document: Document, columns: Columns, third: str, decimal_mark: str | None, headed: bool) -> Table | None:
    if headed:
        has_ends = has_columns(columns, "from", "to")
        table = Table.find(document, has_ends, decimal_mark, SEPARATORS.strip(" "))
        table = table or Table.find(document, has_ends, decimal_mark, " ")
        # A title such as `Traffic from Paris to Lyon` has those two words too, but not the width of the rows.
        if (
            table
            and table.separator == " "
            and not any(len(row.cells) == len(table.header.cells) for row in table.rows)
        ):
            return None
        return table
    for separator in SEPARATORS:
        if table := _without_header(document, third, separator, decimal_mark):
            return table
    tests = [has_columns(columns, name) for name in ("from", "to", third)]
    return Table.find(
        document,
        lambda cells: len(cells) > 1 and any(test(cells) for test in tests),
        decimal_mark,
        SEPARATORS.strip(" "),
    )


def _without_header(document: Document, third: str, separator: str, decimal_mark: str | None) -> Table | None:
    """A table that starts right away with two names and a number or, for links, with two names alone."""
    table = Table.find(document, lambda cells: not is_comment(Row(0, cells), separator), decimal_mark, separator)
    if not table:
        return None
    rows = [table.header, *table.rows]
    counts = rows[0].cells
    if len(rows) > 1 and len(counts) < len(rows[1].cells) and len(counts) < 3 and all(map(_is_count, counts)):
        if len(rows) - 1 not in map(int, counts) and sum(map(int, counts)) == len(rows) - 1:
            raise document.error("this seems to be an Inet file; keep only its list of links", rows[0].line)
        if len(rows) - 1 in map(int, counts):
            document.warn(f"skipped line {rows.pop(0).line}, which counts the links")
    first = rows[0].cells
    if any(mark in cell for cell in first[:2] for mark in ",;|" if separator == " "):
        return None
    if len(first) > 2 and first[2][:1].isdigit() and (len(first) == 3 or RATE.measure(first[2])):
        width = max(len(row.cells) for row in rows) if len(first) > 3 else 3
        header = ["from", "to", third, *(f"column {number}" for number in range(4, width + 1))]
        document.warn(f"has no header; read the columns as from, to and {third}")
    elif third == "capacity" and _are_pairs(rows):
        header = ["from", "to"]
        document.warn("has no header; read the columns as from and to")
    else:
        return None
    table.header, table.rows = Row(rows[0].line, header), rows
    return table


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10


def _are_pairs(rows: list[Row]) -> bool:
    """Whether rows of two words are links and not prose or YAML: some name comes twice, or all hold a digit."""
    names = [cell for row in rows for cell in row.cells]
    if any(len(row.cells) != 2 for row in rows) or any(name.endswith(":") or name in ("", "-") for name in names):
        return False
    if any(meaning_of(name, _LINKS)[0] for name in names[:2]) or all(re.search(r" \d+$", name) for name in names[1::2]):
        return False
    return len(set(names)) < len(names) or all(any(map(str.isdigit, name)) for name in names)
