"""Files as people and spreadsheets really save them."""

import gzip
import unicodedata

import pytest

from rinp.model.errors import InputError
from tests.formats.samples import DEMANDS, LINKS, NETWORKS, TRAFFIC, links, text_of, traffic

SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.replace('encoding="UTF-8"', "").encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "loose accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_file_reads_like_a_clean_one(read, form):
    for name in NETWORKS:
        assert links(read(SAVED[form](text_of(name)))) == LINKS, name
    for name in DEMANDS:
        assert traffic(read(text_of("alps.gml"), demands=SAVED[form](text_of(name)))) == TRAFFIC, name


def test_a_guessed_code_page_is_announced_and_can_be_named(read):
    content = "from,to,capacity\nŁódź,Kraków,1".encode("cp1250")
    read(content)
    assert read.warnings[0].startswith("line 2 is not UTF-8; read it as Windows-1252")
    assert (links(read(content, encoding="cp1250")), read.warnings) == ([("Łódź", "Kraków", 1)], [])


def test_one_stray_byte_does_not_spoil_the_other_names(read):
    assert links(read("from,to,capacity\nZürich,".encode() + "Genève,1".encode("cp1252"))) == [("Zürich", "Genève", 1)]


@pytest.mark.parametrize(
    "content",
    [
        "Source;Target;Capacity\nLe Havre;b;1500,5\nb;c;2.000",
        "Our links, March\n;;\nFROM;TO;Bandwidth (Gbit/s)\n\nLe Havre;b;1,5005\n;;\nb;c;2",
        "sep=;\nsrc;dst;capacity_kbps\nLe Havre;b;1 500 500\nb;c;2.000.000",
        'to,from,speed\nb,Le Havre,"1,500.5"\n# spare\nc,b,"2,000"',
        ",Node A,Node B,Mbit/s\n, Le Havre , b , 1500.5\n,b,c,2e3",
        "from\tto\tcapacity\nLe Havre\tb\t1.5005G\nfrom\tto\tcapacity\nb\tc\t2 Gbps",
        "Le Havre,b,1500.5\nb,c,2000",
    ],
)
def test_spreadsheet_link_lists(read, content):
    assert links(read(content)) == [("Le Havre", "b", 1500.5), ("b", "c", 2000)]


@pytest.mark.parametrize(
    "content",
    [
        "Traffic\n\nfrom/to;a;b\na;-;1,5\nb;2;",
        "Gbit/s,b,a\na,0.0015\nb,,0.002",
        ",,A,B\n,a,0,1.5\n,b,2,0",
        "Origin,Destination,Demand [kbps]\na,b,1500\nb,a,2000",
    ],
)
def test_spreadsheet_demands(read, content):
    assert traffic(read("a,b,10", demands=content)) == [("a", "b", 1.5), ("b", "a", 2)]


def test_demand_rows_may_give_names_and_work(read):
    (demand,) = read("a,b,10", demands="name,from,to,rate,work,function\nfeed,a,b,1,7,scan").demands
    assert (demand.name, demand.chain[0].function, demand.chain[0].work) == ("feed", "scan", 7)


@pytest.mark.parametrize(("cell", "by_point", "by_comma"), [("1.250", 1.25, 1250), ("1,250", 1250, 1.25)])
def test_an_ambiguous_number_is_refused_until_the_mark_is_named(read, cell, by_point, by_comma):
    content = f"from;to;capacity\na;b;10\nb;c;{cell}"
    with pytest.raises(InputError, match=f"line 3: 'capacity' '{cell}' is ambiguous.*--decimal-mark"):
        read(content)
    assert [read(content, decimal_mark=mark).links[1].capacity for mark in ".,"] == [by_point, by_comma]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("from,to,capacity\na,b,1,5", "line 2: the row has more cells than the header"),
        ("from;to;capacity\na;b;1,5\nb;c;2.5", "line 3: 'capacity' '2.5' is not a number with the decimal mark ','"),
        ("from,to,capcity\na,b,1", "line 1: unknown column 'capcity'; did you mean 'capacity'?"),
        ("from,capacity\na,1", "line 1: the header has no column 'to'"),
        ("from,to,capacity,speed\na,b,1,2", "both 'capacity' and 'speed' could be the capacity"),
        ("from,to,capacity (MB/s)\na,b,1", "is in bytes"),
        ("from,to,capacity\na,b,1\nc,,1", "line 3: 'to' is empty"),
        ("from,to,capacity\na,b,#DIV/0!\nb,c,-1", "line 3: 'capacity' must be a number"),
    ],
)
def test_a_doubtful_table_names_the_cause_and_the_line(read, content, expected):
    with pytest.raises(InputError) as caught:
        read(content)
    assert expected in str(caught.value)


def test_what_a_link_list_leaves_unsaid_is_announced(read):
    assert links(read("from,to,capacity,owner\na,A,10,x\nA,a,10,y")) == [("a", "A", 10)]
    assert read.warnings == [
        "ignored 1 column: 'owner'",
        "kept apart 1 pair of names that differ only in case: 'a' and 'A'",
        "every link is listed both ways; read the two entries as the directions of one link",
    ]
    assert len(read("from,to,capacity,directed\na,b,10,no\nb,a,10,no").links) == 2
