import pytest

from rinp.model import addresses


@pytest.mark.parametrize(
    ("text", "numbers", "printed"),
    [
        ("10.0.1.9/24", (0x0A000100, 0xFFFFFF00), "10.0.1.0/24"),
        ("10.0.1.9/32", (0x0A000109, addresses.HOST), "10.0.1.9"),
        ("0.0.0.0/0", (0, 0), "0.0.0.0/0"),
    ],
)
def test_a_prefix_is_read_and_printed(text, numbers, printed):
    assert addresses.parse_prefix(text) == numbers
    assert addresses.prefix_to_text(*numbers) == printed


def test_only_addresses_that_a_host_can_have_are_unicast():
    texts = ["0.1.2.3", "1.0.0.0", "127.0.0.1", "223.255.255.255", "224.0.0.1", "255.255.255.255"]
    assert [text for text in texts if addresses.is_unicast(addresses.parse(text))] == ["1.0.0.0", "223.255.255.255"]
