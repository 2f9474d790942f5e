from rinp.agent.interface import ipv6_address

BEST_FIRST = {
    "fd00::9": "fd000000000000000000000000000009 02 40 00 80     eth0",
    "2001:db8::ff:fe00:1": "20010db800000000000000fffe000001 02 40 00 00     eth0",
    "2001:db8::7": "20010db8000000000000000000000007 02 40 00 01     eth0",
    "2001:db8::6": "20010db8000000000000000000000006 02 40 00 a0     eth0",
    "fe80::1": "fe800000000000000000000000000001 02 40 20 80     eth0",
}
NEVER = [
    "20010db8000000000000000000000001 03 40 00 80    eth01",
    "20010db8000000000000000000000002 02 40 00 c8     eth0",
]


def test_a_static_address_comes_before_automatic_temporary_deprecated_and_link_local_ones():
    lines = list(BEST_FIRST.values())
    chosen = [ipv6_address("eth0", "\n".join(NEVER + lines[count:][::-1])) for count in range(len(lines) + 1)]
    assert chosen == [*BEST_FIRST, None]
