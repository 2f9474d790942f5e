from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_has_every_package():
    """They are listed, because setuptools cannot find them in two folders."""
    setup = ConfigParser()
    setup.read(ROOT / "setup.cfg")
    found = {".".join(file.parent.relative_to(ROOT / "controller").parts) for file in ROOT.glob("controller/**/*.py")}
    assert set(setup["options"]["packages"].split()) == found | {"rinp.topologies"}
