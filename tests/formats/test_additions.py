import pytest

from rinp.model.errors import InputError
from tests.formats.samples import traffic

STAR = "from,to,capacity\na,hub,100\nb,hub,50\nb,hub,50\nc,hub,10\na,b,100"
DEMANDS = "from,to,rate\na,c,30\nb,c,10\nc,a,5"


def hosts(scenario):
    return [(host.at, host.capacity) for host in scenario.compute]


def test_load_scales_to_the_busiest_link(read):
    assert traffic(read(STAR, demands=DEMANDS, load=0.5)) == [("a", "c", 3.75), ("b", "c", 1.25), ("c", "a", 0.625)]
    assert read.warnings == ["multiplied the demands by 0.125 for --load 0.5"]


def test_uniform_demands_join_every_pair(read):
    assert traffic(read("a,b,1", uniform_demands="500k")) == [("a", "b", 0.5), ("b", "a", 0.5)]


def test_hosts_go_to_the_best_connected_switches_and_are_sized_for_the_work(read):
    scenario = read(STAR, demands=DEMANDS, compute_count=2, work_per_mbit=2)
    assert [demand.chain[0].work for demand in scenario.demands] == [60, 20, 10]
    assert hosts(scenario) == [("hub", 67.5), ("b", 67.5)]
    assert read.warnings == ["gave 2 compute hosts the capacity 67.5 (--compute-capacity chooses another): hub, b"]


@pytest.mark.parametrize("places", [["a=5", "c"], ["a=5, c"], "a=5,c", {"a": 5, "c": None}])
def test_hosts_can_be_placed_and_sized(read, places):
    assert hosts(read(STAR, compute=places, compute_count=1, compute_capacity=7)) == [("a", 5), ("c", 7), ("hub", 7)]


def test_a_switch_name_may_hold_a_comma_or_an_equals_sign(read):
    scenario = read('from,to,capacity\n"Washington, DC",x=1,1', compute=["Washington, DC=3", "x=1"], compute_capacity=2)
    assert hosts(scenario) == [("Washington, DC", 3), ("x=1", 2)]


def test_work_leaves_existing_chains_alone(read):
    before, after = read.load("abilene"), read.load("abilene", work_per_mbit=1)
    assert [new == old for old, new in zip(before.demands, after.demands, strict=True)] == [
        bool(demand.chain) for demand in before.demands
    ]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"compute": ["hubb"]}, "unknown switch 'hubb'; did you mean 'hub'"),
        ({"compute": ["a", "a"]}, "named twice"),
        ({"compute": ["a=much"]}, "must be a number"),
        ({"compute_count": 5}, "only 4 linked switches"),
        ({"compute_capacity": 5}, "needs --compute"),
        ({"work_per_mbit": 1}, "needs compute hosts"),
        ({"load": 0.5}, "needs demands"),
        ({"load": float("nan")}, "--load must be a number"),
        ({"default_capacity": 0}, "must be above 0"),
        ({"default_capacity": "fast"}, "--default-capacity must be a number"),
        ({"uniform_demands": 1, "demands": DEMANDS}, "not both"),
        ({"encoding": "klingon"}, "unknown encoding"),
    ],
)
def test_wrong_options_are_explained(read, options, expected):
    with pytest.raises(InputError, match=expected):
        read(STAR, **options)
