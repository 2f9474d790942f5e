from pathlib import Path

from rinp.model.scenario import Scenario

FILES = Path(__file__).parent / "files"
NETWORKS = sorted(path.name for path in FILES.glob("alps.*"))
DEMANDS = sorted(path.name for path in FILES.glob("alps-demands.*"))
OTHERS = ["line.brite", "ring.clab.yml", "star.cch", "star.latencies.intra"]
LINKS = [
    ("Zürich", "Bern", 10_000),
    ("Bern", "Genève", 2488.32),
    ("Zürich", "St.Gallen-Ost", 155.5),
    ("Zürich", "Genève", 1000),
]
TRAFFIC = [("Zürich", "Genève", 1250.5), ("Genève", "St.Gallen-Ost", 12.25), ("Bern", "Zürich", 300)]


def text_of(name):
    return (FILES / name).read_text("latin-1" if "sndlib" in name else "utf-8")


def links(scenario: Scenario):
    return [(link.source, link.target, link.capacity) for link in scenario.links]


def traffic(scenario: Scenario):
    return [(demand.source, demand.target, demand.rate) for demand in scenario.demands]
