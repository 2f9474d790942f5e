"""The MAC addresses that have a meaning to rinp."""

from rinp.pipeline.rules import Field

GROUP_BIT = 1 << 40
BROADCAST = 2**48 - 1
CONTROLLER_MAC = 0x02_43_00_00_00_01
FUNCTION_MAC = 0x0252 << 32
"""The source address of frames for a compute host, less the tags of the functions that are wanted."""
INLINE_MACS = 0x02_49_00_00_00_01, 0x02_49_00_00_00_02
"""They stand for the first and the second port of every inline appliance."""
TAG_MAC = 0x0254 << 32
"""The source address of a labelled packet whose VLAN tag is to be put back, less that tag's 16 bits.

The kernel datapath neither pushes nor pops a label on a tagged frame.
"""
PIN_MAC = 0x0256 << 32
"""The source address of a packet of a bulk class on its last leg, less a number for the hosts that it has passed."""
STATION_MAC = 0x0353 << 32
"""The destination of a plain frame between switches, less the node label of its egress and the number of its station.

It is a group address, so that no host has it.
"""

TO_GROUP: Field = "eth_dst", GROUP_BIT, GROUP_BIT
TO_STATION: Field = "eth_dst", STATION_MAC, 0xFFFF << 32
FROM_TAG: Field = "eth_src", TAG_MAC, 0xFFFFFFFF << 16
FROM_PIN: Field = "eth_src", PIN_MAC, 0xFFFF << 32
FLOODED: Field = "eth_src", GROUP_BIT, GROUP_BIT
"""A frame that is flooded has this bit set between switches. No valid source address has it."""


def function_tags(mac: int) -> int | None:
    """The tags in a source address, if it is that of a frame for a compute host."""
    return mac ^ FUNCTION_MAC if mac >> 32 == FUNCTION_MAC >> 32 else None


def mac_to_text(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")
