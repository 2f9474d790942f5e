import importlib
import os
import subprocess
import sys

import pytest

WITH_NO_CACHE_FOLDER = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
import rinp.offline.planner
from rinp.online import admission, prices
admission.warm_up()
print(prices._add_means.stats.cache_path, len(prices._add_means.signatures))
"""


def test_code_is_compiled_where_no_folder_is_writable():
    done = subprocess.run([sys.executable, "-c", WITH_NO_CACHE_FOLDER], capture_output=True, text=True, check=False)
    assert done.stdout == "None 1\n", done.stderr


SOURCES = {
    "__init__.py": "",
    "constants.py": "STEP = 1\n",
    "unrelated.py": "OTHER = 1\n",
    "parts/__init__.py": "",
    "parts/helper.py": """
from rinp.offline.kernels.compiled import inner

from .. import constants

@inner
def raised(number):
    return number + 10 * constants.STEP
""",
    "main.py": """
from rinp.offline.kernels.compiled import kernel
from sample.parts.helper import (  # The helper (in another folder).
    raised,
)

@kernel
def doubled(number):
    return 2 * raised(number)
""",
}


class Package:
    """A kernel, whose helper and constant are each in a file of their own."""

    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)

    def edit(self, name, old, new):
        """The file keeps its size and its time, as it can in an installed package."""
        file = self.folder / name
        before = file.stat()
        file.write_text(file.read_text().replace(old, new))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    def cached(self, pattern):
        return sorted((self.folder / "__pycache__").glob(pattern))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
            del sys.modules[name]

    def run(self, number=1):
        """Import it afresh: the kernel's result, and where its code came from."""
        self.forget()
        doubled = importlib.import_module("sample.main").doubled
        return doubled(number), "cache" if doubled.stats.cache_hits else "compiler"


@pytest.fixture
def package(tmp_path, monkeypatch):
    package = Package(tmp_path / "sample")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    assert package.run() == (22, "compiler")
    yield package
    package.forget()


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("main.py", "2 *", "3 *", (33, "compiler")),
        ("parts/helper.py", "10", "20", (42, "compiler")),
        ("constants.py", "1", "3", (62, "compiler")),
        ("unrelated.py", "1", "3", (22, "cache")),
    ],
)
def test_code_is_compiled_again_when_a_file_that_it_imports_changes(package, name, old, new, expected):
    package.edit(name, old, new)
    assert package.run() == expected
    assert package.run() == (expected[0], "cache")


def flip_a_bit(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        pytest.param(pattern, damage, id=f"{pattern} {name}")
        for name, patterns, damage in [
            ("empty", "*.nbi *.nbc", lambda data: b""),
            ("cut short", "*.nbi *.nbc", lambda data: data[: len(data) // 2]),
            ("zeros", "*.nbi *.nbc", lambda data: bytes(len(data))),
            ("text", "*.nbi *.nbc", lambda data: b"not a cache file\n"),
            ("with a wrong file name", "*.nbi", lambda data: data.replace(b".nbc", b".nb\0")),
            ("with a wrong bit in the machine code", "*.nbc", lambda data: flip_a_bit(data, data.index(b"ELF") + 70)),
        ]
        for pattern in patterns.split()
    ],
)
def test_a_damaged_cache_file_is_replaced(package, pattern, damage):
    [file] = package.cached(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [package.run(), package.run()] == [(22, "compiler"), (22, "cache")]


def test_old_code_under_a_new_index_is_not_used(package):
    """A process that is killed between its two writes leaves this."""
    [file] = package.cached("*.nbc")
    old = file.read_bytes()
    package.edit("constants.py", "1", "3")
    assert package.run() == (62, "compiler")
    file.write_bytes(old)
    assert package.run() == (62, "compiler")


def test_code_for_another_signature_is_not_used(package):
    """Two processes that save at once can pick the same file name."""
    assert package.run(0.25) == (20.5, "compiler")
    for_integers, for_floats = package.cached("*.nbc")
    for_floats.write_bytes(for_integers.read_bytes())
    assert [package.run(0.25), package.run(1)] == [(20.5, "compiler"), (22, "cache")]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_code_runs_when_a_cache_file_can_be_neither_read_nor_written(package, pattern):
    [file] = package.cached(pattern)
    file.unlink()
    file.mkdir()
    assert package.run() == (22, "compiler")
