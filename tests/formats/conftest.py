import pytest

from rinp.formats import load


class Reader:
    """Loads files that it writes, and keeps the warnings of the last load."""

    def __init__(self, folder):
        self.folder = folder
        self.warnings = []

    def write(self, name, content):
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def load(self, source, **options):
        self.warnings.clear()
        return load(source, warn=lambda message: self.warnings.append(message.partition(": ")[2]), **options)

    def __call__(self, content, name="net", demands=None, **options):
        if demands is not None:
            options["demands"] = self.write("traffic", demands)
        return self.load(self.write(name, content), **options)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
