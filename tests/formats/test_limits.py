import gzip

import pytest

from rinp.formats import text
from rinp.model.errors import InputError

ALIASES = "version: 1\na0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))
ENTITIES = "".join(f'<!ENTITY e{n} "&e{n - 1};&e{n - 1};">' for n in range(1, 60))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (ALIASES, "aliases expand to more than"),
        (f"version: 1\na: &a [{'x' * 10**6}]\nb: [{'*a,' * 100}]", "aliases expand to more than"),
        (f'<!DOCTYPE graphml [<!ENTITY e0 "x">{ENTITIES}]><graphml>&e59;</graphml>', "entities are refused"),
        ('<!DOCTYPE graphml [<!ENTITY e SYSTEM "other.txt">]><graphml>&e;</graphml>', "entities are refused"),
        ('<!DOCTYPE graphml [<!ATTLIST node a CDATA "x">]><graphml/>', "attribute declarations are refused"),
        ("version: 1\nlinks: " + "[" * 100_000, "nested more than 32 deep"),
        ('{"links": ' + "[" * 500_000, "nested more than 32 deep"),
        ("<graphml>" + "<a>" * 100_000, "nested more than 32 deep"),
        ("graph [" + " a [" * 100_000, "nested more than 32 deep"),
        ('{"version": ' + "9" * 5000 + "}", "too many digits"),
        ('{"links": [' + "0," * text.MAX_VALUES + "0]}", "more than 10,000,000 values"),
        ("from,to\n" + "," * text.MAX_VALUES, "more than 10,000,000 values"),
        ('{"version": 1, "links": [' + "0," * 10**6 + "0]}", "more than 1,000,000 items"),
        ("version: 1\ndemands:\n- &d {chain: [" + "x," * 700 + "]}\n" + "- *d\n" * 700, r"and 49\d,\d+ more"),
        (gzip.compress(b" " * 2**20) * 10_000, "more than 128 MiB"),
        (gzip.compress(b"version: 1")[:-5], "gzip data is damaged"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "gzip",
)
def test_what_grows_without_bound_is_refused(read, content, expected):
    with pytest.raises(InputError, match=expected):
        read(content)
