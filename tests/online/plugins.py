"""A package with the manual's policy and some bad ones, laid out as pip installs it."""

import re
from pathlib import Path

MANUAL = (Path(__file__).parents[2] / "docs" / "admission.md").read_text()
(EXAMPLE,) = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
GROUP, ENTRY = re.search(r'\[project.entry-points."(.*)"\]\n(.*)', MANUAL).groups()
OTHERS = '''
from rinp import Route

class Scripted:
    answer, calls = None, []
    def choose(self, request, network):
        return Scripted.answer(request, network)
    def held(self, *arguments):
        self.calls.append(arguments)
    released = held

class Moody:
    """It raises on a rate of 3, and otherwise takes the direct link whatever it holds."""
    def choose(self, request, network):
        assert request.rate != 3, "three is too much"
        return Route(request.name, 1.0, (request.source, request.target))
'''


def install(folder, **more):
    """The folder must then be on the path."""
    info = folder / "policies-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: policies\nVersion: 1.0\n")
    entries = {"scripted": "other_policies:Scripted", "moody": "other_policies:Moody"} | more
    lines = [f"[{GROUP}]", ENTRY.replace('"', ""), *(f"{name} = {target}" for name, target in entries.items())]
    (info / "entry_points.txt").write_text("\n".join(lines))
    (folder / "headroom.py").write_text(EXAMPLE)
    (folder / "other_policies.py").write_text(OTHERS)
    return folder
