import pytest

from rinp.model.errors import InputError
from tests.formats.samples import text_of

PAIR = "graph [ node [ id 0 {} ] node [ id 1 {} ] edge [ source 0 target 1 capacity 1 {} ] ]"
PARIS, NEW_YORK = "Longitude 2.35 Latitude 48.86", "Longitude -74.01 Latitude 40.71"


def latencies(scenario):
    return [link.latency for link in scenario.links]


@pytest.mark.parametrize(
    "content",
    [
        "from,to,capacity,latency (ms)\na,b,1,2.5",
        "from;to;capacity;Delay [µs]\na;b;1;2500",
        "from;to;capacity;delay\na;b;1;2,5 msec",
        "from to capacity delay_s\na b 1 0.0025",
        PAIR.format("", "", 'delay "2.5ms"'),
        PAIR.format("", "", "latencyUs 2500"),
        PAIR.format("", "", "delay 0.0025").replace("graph [", 'graph [ delay_unit "s"'),
        "NODES 2\na 0 0\nb 0 0\nEDGES 2\ne0 0 1 1 1000 2500\ne1 1 0 1 1000 2500",
        '<domain><info><units><unit type="delay" value="ms"/><unit type="bandwidth" value="mbps"/></units></info>'
        '<topology><nodes><node id="a"/><node id="b"/></nodes>'
        '<links><link><from node="a"/><to node="b"/><bw>1</bw><delay>2.5</delay></link></links></topology></domain>',
    ],
)
def test_a_latency_is_read_in_its_unit(read, content):
    assert (latencies(read(content)), read.warnings) == ([2.5], [])


def test_a_bare_latency_is_announced_and_its_unit_can_be_named(read):
    content = "from,to,capacity,delay\na,b,1,40\nb,c,1,"
    assert latencies(read(content)) == [40, None]
    assert read.warnings == ["read the latency of 1 link with no unit as ms (--latency-unit names another)"]
    assert (latencies(read(content, latency_unit="us")), read.warnings) == ([0.04, None], [])
    with pytest.raises(InputError, match="--latency-unit must be"):
        read(content, latency_unit="km")


def test_directions_that_differ_in_latency_stay_one_link(read):
    assert latencies(read("from,to,capacity,delay_ms,directed\na,b,1,2,yes\nb,a,1,3,yes")) == [3]
    assert read.warnings == ["took the higher latency for 1 link whose directions differ in it: a:b"]


def test_latency_is_derived_only_on_request(read):
    assert latencies(read(PAIR.format(PARIS, NEW_YORK, ""))) == [None]
    assert latencies(read(PAIR.format(PARIS, NEW_YORK, ""), derive_latency=True)) == [pytest.approx(5837 / 200, 1e-3)]
    assert latencies(read(PAIR.format(PARIS, NEW_YORK, "length 7000"), derive_latency=True)) == [35]
    assert latencies(read(PAIR.format(PARIS, NEW_YORK, "delay_ms 41"), derive_latency=True)) == [41]
    assert latencies(read(text_of("alps.yaml"), derive_latency=True))[0] == pytest.approx(95.2 / 200, 0.01)


def test_a_link_that_cannot_be_measured_is_named(read):
    assert latencies(read("from,to,capacity,length (m)\na,b,1,500\nb,c,1,", derive_latency=True)) == [0.0025, None]
    assert read.warnings[0].endswith("which counts as 0: b:c")


@pytest.mark.parametrize(
    "content", [text_of("alps.mn").replace(', "delay": "2ms"', ""), PAIR.format("x 900 y 5", "x 1 y 2", "")]
)
def test_the_positions_of_a_drawing_give_no_latency(read, content):
    with pytest.raises(InputError, match="the positions are those of a drawing"):
        read(content, derive_latency=True)


def test_topohub_lengths_count_unless_they_were_measured_on_pixels(read):
    assert read.load("gabriel/25/0", derive_latency=True).links[0].latency == pytest.approx(127.58 / 200)
    with pytest.raises(InputError, match="those of a drawing"):
        read.load("sndlib/atlanta", derive_latency=True)
