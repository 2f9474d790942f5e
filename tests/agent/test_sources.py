import os
import threading
from wsgiref.simple_server import make_server

import pytest
from prometheus_client import CollectorRegistry, Counter, Gauge, make_wsgi_app

from rinp.agent import sources
from rinp.agent.sampler import Sampler
from rinp.agent.sources import Command, Cpu, LoadError, Prometheus
from rinp.lab.system import wait_for
from rinp.model.errors import InputError


def test_the_cpu_is_busy_unless_idle_or_waiting_and_only_its_own_cores_count(tmp_path):
    own, path = min(os.sched_getaffinity(0)), tmp_path / "stat"
    cpu = Cpu(path)
    path.write_text(f"cpu 1 1 1 1 1 1 1 1\ncpu{own} 10 0 10 10 10 0 0 0 5 0\ncpu99999 0 0 0 0 0 0 0 0\n\nintr 4\n")
    assert cpu() is None
    path.write_text(f"cpu{own} 50 5 20 30 20 0 5 10 45 0\ncpu99999 0 0 0 100 0 0 0 0\n")
    assert cpu() == pytest.approx(0.7)
    with pytest.raises(LoadError, match="counts no processor time"):
        cpu()


def test_a_command_gives_a_share_of_the_full_load_and_is_not_told_the_secret(monkeypatch):
    monkeypatch.setenv("RINP_SECRET", "7")
    assert Command("echo ' 2'${RINP_SECRET}.0", 8)() == 0.25


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("echo 1 2", "printed '1 2'"),
        ("true", "printed ''"),
        ("echo 1; exit 3", "status 3"),
        ("no-such-command", "status 127"),
        ("yes", "more than one number"),
        ("sleep 20 | cat", "took more than 1 s"),
    ],
)
def test_a_command_that_gives_no_number_is_explained(monkeypatch, line, words):
    monkeypatch.setattr(sources, "TIMEOUT", 1.0)
    with pytest.raises(LoadError, match=words):
        Command(line, 1)()


@pytest.fixture
def exporter():
    registry = CollectorRegistry()
    with make_server("127.0.0.1", 0, make_wsgi_app(registry)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/metrics", registry
        server.shutdown()


def test_the_samples_of_a_gauge_that_have_the_labels_are_summed(exporter):
    url, registry = exporter
    jobs = Gauge("jobs", "Jobs.", ["queue", "gpu"], registry=registry)
    Gauge("jobs_done", "Another metric.", registry=registry).set(1000)
    for labels, value in (("video", "0"), 1), (("video", "1"), 2), (("audio", "0"), 4):
        jobs.labels(*labels).set(value)
    assert [Prometheus(url, each, 10)() for each in ("jobs", 'jobs{queue="video"}')] == [0.7, 0.3]
    with pytest.raises(LoadError, match="has no metric jobs"):
        Prometheus(url, 'jobs{queue="text"}', 10)()


def test_a_counter_gives_its_rate(exporter, monkeypatch):
    url, registry = exporter
    frames, source = Counter("frames", "Frames.", registry=registry), Prometheus(url, "frames_total", 50)
    frames.inc(1000)
    monkeypatch.setattr(sources, "time", type("Clock", (), {"monotonic": iter([10.0, 12.0]).__next__}))
    assert source() is None
    frames.inc(60)
    assert source() == 0.6


@pytest.mark.parametrize(
    ("url", "metric"), [("localhost:9100", "jobs"), ("http://127.0.0.1:x", "jobs"), ("http://127.0.0.1:1", "jobs{a")]
)
def test_a_bad_address_or_metric_is_refused_at_the_start(url, metric):
    with pytest.raises(InputError, match=r"is not an? (address|metric) such as"):
        Prometheus(url, metric, 1)


def test_the_sampler_reports_an_error_and_then_the_load(tmp_path):
    with Sampler(Command(f"cat {tmp_path}/load", 4)) as sampler:
        assert wait_for(lambda: sampler.report().error, "the error") == "the command ended with status 1"
        (tmp_path / "load").write_text("3")
        assert wait_for(lambda: sampler.report().load, "the load") == 0.75
