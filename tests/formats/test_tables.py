"""Units, directions, matrices and edge lists, as people write them."""

import pytest

from rinp.model.errors import InputError
from tests.formats.samples import links, traffic

ABC = "from,to,capacity\na,b,99\nb,c,99"
ABCD = ABC + "\nc,d,99"


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        *((f"capacity ({unit})", 1e4) for unit in ("Gb/sec", "Gbit per second", "gigabits/s", "G", "in Gbps", "GbE")),
        *((header, 1e4) for header in ("capacityGbps", "CAPACITY_GBPS", "Link speed, Gb/s", "bw in Gbit", "Gb/s")),
        ("capacity_gb_per_s", 1e4),
        ("bandwidth [kbit/sec]", 0.01),
        ("capacity (bits per second)", 1e-5),
        ("capacity (Mibit/s)", 10.48576),
        ("capacity (Tbps)", 1e7),
    ],
)
def test_a_unit_in_a_header_is_understood(read, header, expected):
    assert (links(read(f"from;to;{header}\na;b;10")), read.warnings) == ([("a", "b", pytest.approx(expected))], [])


@pytest.mark.parametrize(
    "header", ["capacity (x1000)", "capacity (100 Mbit/s)", "capacity [pps]", "capacity_GBps", "bw (MiB/s)", "cap (%)"]
)
def test_a_unit_that_is_not_understood_is_named(read, header):
    with pytest.raises(InputError) as caught:
        read(f"from,to,{header}\na,b,10")
    assert f"line 1: {header!r}" in str(caught.value)


@pytest.mark.parametrize(
    ("content", "capacity", "warning"),
    [
        ("from,to,capacity\na,b,10 Gb/sec", 1e4, None),
        ("from,to,capacity,unit\na,b,10,Gbps", 1e4, None),
        ("from,to,capacity\n,,[Gbit/s]\na,b,10", 1e4, None),
        ("from,to,capacity\n-,-,-\na,b,10\nTotal,,10", 10, "ignored the totals on line 4"),
        ("Capacities in Gbit/s\nfrom,to,capacity\na,b,10", 1e4, "took the unit Gbit/s from line 1"),
        ("# unit: kbps\na b 10", 0.01, "took the unit kbps from line 1"),
        ("Our 100 Gbps core\nfrom,to,capacity\na,b,10", 10, "line 1 mentions '100 Gbps'"),
        ("from,to,capacity (leased)\na,b,10", 10, "'(leased)' in the header"),
        ("from,to,weight\na,b,10", 1000, "ignored 1 column: 'weight'"),
    ],
)
def test_a_unit_elsewhere_is_used_or_named(read, content, capacity, warning):
    assert links(read(content)) == [("a", "b", capacity)]
    assert any(warning in each for each in read.warnings) if warning else not read.warnings


def test_a_list_with_nearly_every_link_both_ways_has_one_link_a_pair(read):
    scenario = read("from,to,capacity\na,b,10\nb,a,10\nb,c,20\nc,b,20\nc,d,30\nd,a,5\na,d,7")
    assert links(scenario) == [("a", "b", 10), ("b", "c", 20), ("c", "d", 30), ("d", "a", 5), ("a", "d", 7)]
    assert [link.directed for link in scenario.links] == [False, False, False, True, True]
    assert read.warnings == [
        "most links are listed both ways; read the two entries as the directions of one link",
        "read 1 link listed one way only as two-way too: c:d",
    ]


def test_a_rare_reversed_entry_is_a_parallel_link_and_is_named(read):
    assert len(read("from,to,capacity\na,b,1\nb,a,1\nb,c,1\nc,d,1").links) == 4
    assert read.warnings == ["kept both entries, as parallel links, for 1 pair listed both ways: a:b"]


@pytest.mark.parametrize(
    "content",
    [
        "a b 10\nb c 2.5",
        "% made by hand\n  a   b\t10  # the main one\n\n#spare\nb c 2.5\n",
        "3 2\na b 10\nb c 2.5",
        "from to capacity (Gbit/s)\na b 0.01\nb c 0.0025",
        "# source target bw\na b 10\nb c 2.5",
        "a b 10 Mbps\nb c 2500 kbps",
        "a b 10 7\nb c 2.5 8",
        "a b {'capacity': 10}\nb c {'capacity': np.float64(2.5), 'color': 'red'}",
        ",a,b,c\na,0,10,0\nb,10,0,2.5\nc,0,2.5,0",
        "Gbit/s;a;b;c\na;-;0,01\nb;;-;0,0025\nc;;;-",
    ],
)
def test_edge_lists_and_capacity_matrices(read, content):
    scenario = read(content)
    assert links(scenario) == [("a", "b", 10), ("b", "c", 2.5)]
    assert not any(link.directed for link in scenario.links)


@pytest.mark.parametrize(
    "content", ["0 1\n1 2", "# FromNodeId\tToNodeId\n0\t1\n1\t2", "0 1 {}\n1 2 {}", "0,1,0\n1,0,1\n0,1,0"]
)
def test_links_without_capacities(read, content):
    assert links(read(content, default_capacity=5)) == [("0", "1", 5), ("1", "2", 5)]


def test_three_numbered_links_are_no_matrix(read):
    assert links(read("0 1 10\n1 2 20\n2 0 30")) == [("0", "1", 10), ("1", "2", 20), ("2", "0", 30)]
    assert traffic(read("0 1 10\n1 2 20", demands="0 1 4\n1 2 5\n2 0 6")) == [
        ("0", "1", 4),
        ("1", "2", 5),
        ("2", "0", 6),
    ]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("0,1,2\n0,0,0\n3,0,0", "the matrix has no names; read its rows and columns in the network's order: a, b, c"),
        ("0.0e+00 1.0e+00 2.0e+00\n0 0 0\n3 0 0", "the matrix has no names; read its"),
        ("-;1;2\n0;-;0\n3;0;-", "the matrix has no names; read its"),
        ("a,b,c\n0,1,2\n0,0,0\n3,0,0", "no names down the side"),
        ("a,0,1,2\nb,0,0,0\nc,3,0,0", "no names across the top"),
        ("   a b c\na  0 1 2\nb  0 0 0\nc  3 0 0", None),
        (",a,b,c,Remarks\na,0,1,2,busy\nb,0,0,0,\nc,3,0,0,since 2020", "ignored 1 column: 'Remarks'"),
        (",a,b,c\na,0,1,2,busy\nb,0,0,0\nc,3,0,0", "ignored 1 column: number 5"),
        (",a,b,c,Total\na,0,1,2,3\nc,3,0,0,3\nTotal,3,1,2,6", "ignored 1 row: 'Total'"),
        ("to\\from,a,b,c\na,0,0,3\nb,1,0,0\nc,2,0,0", "read the rows as targets"),
        ("Traffic in Gb/sec,a,b,c\na,0,0.001,0.002\nc,0.003", None),
        ("src/dst (kbps),a,b,c\na,0,1000,2000\nc,3000", None),
    ],
)
def test_demand_matrices(read, content, warning):
    assert sorted(traffic(read(ABC, demands=content))) == [("a", "b", 1), ("a", "c", 2), ("c", "a", 3)]
    assert any(warning in each for each in read.warnings) if warning else not read.warnings


def test_a_matrix_with_no_names_fits_numbered_switches(read):
    network = "from,to,capacity\n0,1,9\n1,2,9"
    expected = [("0", "1", 1), ("0", "2", 2), ("1", "0", 2), ("2", "1", 1)]
    assert traffic(read(network, demands="0,1,2\n2,0,0\n0,1,0")) == expected
    assert traffic(read(network, demands=",0,1,2\n0,0,1,2\n1,2,0,0\n2,0,1,0")) == expected


@pytest.mark.parametrize(
    ("network", "demands", "expected"),
    [
        (ABCD, "0,1,2\n3,0,4\n5,6,0", "this matrix has 3 rows and no names, but the network has 4 switches"),
        (ABC, ",a,b,x\na,0,1,2\nb,1,0,2", "unknown switch 'x'"),
        (ABC, ",a,b\na,0,1,5\nb,1,0", "line 2: the row has more cells than the header"),
        (ABC, "MB/s,a,b\na,0,1\nb,1,0", "is in bytes"),
        ("from,to,capacity\na,b,10 GB/s", None, "not bytes"),
        ("2 1\n0 5 5\n1 7 7\n0 1 3", None, "an Inet file"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read, network, demands, expected):
    with pytest.raises(InputError, match=expected):
        read(network, demands=demands)
