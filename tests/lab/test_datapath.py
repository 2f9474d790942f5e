"""The choice of a datapath, with a stand-in for modprobe. scripts/check-kernel tries the real one."""

import pytest

from rinp.lab import LabError, datapath


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Makes a machine that has some modules on disk and some loaded, and gives the file of those asked for."""

    def make(on_disk=(), loaded=()):
        for name in loaded:
            (tmp_path / name).mkdir()
        if on_disk is not None:
            found = "|".join(["none", *on_disk])
            script = f'echo $1 >>{tmp_path}/asked; case $1 in {found}) ;; *) echo "$1 not found" >&2; exit 1;; esac'
            (tmp_path / "modprobe").write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "modprobe").chmod(0o755)
        return tmp_path / "asked"

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(datapath, "_LOADED", tmp_path)
    return make


@pytest.mark.parametrize("choice", ["auto", "kernel"])
def test_both_modules_are_loaded(kernel, choice):
    asked = kernel(on_disk=["openvswitch", "mpls_gso"])
    assert datapath.choose(choice, pytest.fail) == "kernel"
    assert asked.read_text().split() == ["openvswitch", "mpls_gso"]


def test_the_userspace_datapath_loads_nothing(kernel):
    asked = kernel(on_disk=["openvswitch", "mpls_gso"])
    assert datapath.choose("user", pytest.fail) == "user"
    assert not asked.exists()


@pytest.mark.parametrize(("on_disk", "cause"), [((), "openvswitch not found"), (None, "modprobe is not installed")])
def test_without_the_module_auto_falls_back_and_kernel_says_why(kernel, on_disk, cause):
    kernel(on_disk)
    assert datapath.choose("auto", pytest.fail) == "user"
    with pytest.raises(LabError, match=f"(?s){cause}.*--datapath user"):
        datapath.choose("kernel", pytest.fail)


def test_a_container_uses_its_hosts_module_and_is_told_of_the_missing_one(kernel):
    kernel(on_disk=None, loaded=["openvswitch"])
    warnings = []
    assert datapath.choose("auto", warnings.append) == "kernel"
    assert ["mpls_gso" in warning for warning in warnings] == [True]
