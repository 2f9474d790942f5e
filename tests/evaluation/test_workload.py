import math
from itertools import pairwise
from statistics import fmean, stdev

import pytest

from rinp.evaluation.workload import Workload, read_trace
from rinp.formats import load
from rinp.model.errors import InputError

CITY, ABILENE = load("city-online-stand-in"), load("abilene")


def test_the_default_workload_is_the_papers():
    arrivals = Workload(minutes=600).arrivals(CITY)
    requests = [arrival.request for arrival in arrivals]
    gaps = [later.time - earlier.time for earlier, later in pairwise(arrivals)]
    logs = [math.log(request.duration / 60) for request in requests]
    rates = [request.rate for request in requests]
    assert (fmean(gaps), stdev(gaps)) == pytest.approx((60 / 16, 60 / 16), rel=0.04)
    assert (fmean(logs), stdev(logs)) == pytest.approx((0.974, 0.5), rel=0.03)
    assert (fmean(rates), stdev(rates)) == pytest.approx((85, 10), rel=0.03)
    assert [request.chain[0].work for request in requests] == pytest.approx(rates)
    assert [request.source for request in requests[:16]] == 2 * [demand.source for demand in CITY.demands]


def test_a_seed_repeats_its_arrivals():
    first, again, other = (Workload(minutes=2, seed=seed).arrivals(CITY) for seed in (1, 1, 2))
    assert first == again != other


def test_rates_stay_positive_however_wide_their_spread():
    assert min(arrival.request.rate for arrival in Workload(rate_spread=3).arrivals(CITY)) > 0


@pytest.mark.parametrize("wrong", [{"minutes": 0}, {"mean_rate": math.nan}, {"seed": -1}, {"minutes": 1e8}])
def test_a_wrong_workload_is_refused(wrong):
    with pytest.raises(InputError, match=f"--{next(iter(wrong)).replace('_', '-')}"):
        Workload(**wrong).arrivals(CITY)


def trace(tmp_path, content):
    (tmp_path / "trace.csv").write_text(content)
    return read_trace(str(tmp_path / "trace.csv"), ABILENE, pytest.fail)


def test_a_trace_is_sorted_and_filled_in_from_classes(tmp_path):
    late = "1700000060,5;seattle;NYCMng;;;video;\n"
    early = "1700000000;STTLng;ATLAng;2G;1,5;;7\n"
    first, second = trace(tmp_path, "Time (s);From;To;Rate;Duration (min);Class;Work\n" + late + early)
    assert (first.time, *first.request[1:5], first.request.chain[0].work) == (0, "STTLng", "ATLAng", 2000, 90, 7)
    assert (second.time, *second.request[1:5]) == (60.5, "STTLng", "NYCMng", 4, 60)
    assert second.request.chain == next(kind.chain for kind in ABILENE.classes if kind.name == "video")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("time,from,to,rate\n0,STTLng,ATLAng,1", "no column 'duration'"),
        ("time,from,to,class\n0,STTL,ATLAng,web", "line 2: unknown switch or host 'STTL'; did you mean 'STTLng'"),
        ("time,from,to,class\n0,STTLng,ATLAng,vidoe", "line 2: unknown class 'vidoe'; did you mean 'video'"),
        ("time,from,to,rate,duration\n0,STTLng,ATLAng,1,0", "line 2: a flow needs"),
        ("time,from,to,rate,duration\n0,STTLng,ATLAng,1,5m", "line 2: 'duration' must be a number with no unit"),
        ("time (days),from,to,class\n0,STTLng,ATLAng,web", "unknown unit of time 'days'"),
        ("time,from,to,class", "holds no flows"),
    ],
)
def test_a_wrong_trace_is_explained(tmp_path, content, expected):
    with pytest.raises(InputError, match=expected):
        trace(tmp_path, content)
