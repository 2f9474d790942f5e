import os
import shutil
import subprocess
import sys

import pytest


@pytest.mark.skipif(os.geteuid() != 0, reason="an ordinary user's search always includes the sbin directories")
def test_a_missing_program_is_named_with_its_package(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "rinp", "lab", "abilene"], env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "Open vSwitch is not installed; run: sudo apt-get install openvswitch-switch" in done.stderr
    assert "Mininet is not installed; run: sudo apt-get install mininet" in done.stderr
    assert "Traceback" not in done.stderr


def test_without_root_the_command_is_repeated_with_sudo():
    # In a user namespace with no mapping, root is nobody but can still read its own files.
    as_user = [shutil.which("unshare"), "--user"] if os.geteuid() == 0 else []
    done = subprocess.run([*as_user, sys.executable, "-m", "rinp", "lab", "abilene"], capture_output=True, text=True)
    assert done.returncode == 1
    assert f"the lab needs root; run: sudo {sys.executable} -m rinp lab abilene" in done.stderr
